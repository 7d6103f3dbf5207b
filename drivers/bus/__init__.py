"""Serial ports, and Modbus RTU on them."""
