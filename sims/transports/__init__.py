"""Ways for a client to reach the instruments: in this process, on loopback, or on a pty."""
