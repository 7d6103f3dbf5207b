"""The attributes that a VISA session opens with."""

from typing import Any

from pyvisa import rname
from pyvisa.constants import LineState, ResourceAttribute

from tracer.sims.transports.wire import Port


def attributes(name: Any, port: Port) -> dict[ResourceAttribute, Any]:
    """Those that pyvisa-sim leaves without a value, or gives as text in place of a number."""
    found: dict[ResourceAttribute, Any] = {
        ResourceAttribute.resource_name: str(name),
        ResourceAttribute.resource_manufacturer_name: "tracer",
        ResourceAttribute.resource_impl_version: 0,
        ResourceAttribute.gpib_ren_state: LineState.asserted,
    }
    if isinstance(name, rname.GPIBInstr):  # where it takes the board's number for this one
        found[ResourceAttribute.termchar] = ord("\n")
    if isinstance(name, rname.USBInstr) and port.scpi:
        maker, _, rest = port.scpi.identity().partition(",")
        found |= {
            ResourceAttribute.manufacturer_name: maker,
            ResourceAttribute.model_name: rest.partition(",")[0].strip() or maker,
            ResourceAttribute.manufacturer_id: _usb_id(name.manufacturer_id),
            ResourceAttribute.model_code: _usb_id(name.model_code),
            ResourceAttribute.is_4882_compliant: True,
            ResourceAttribute.usb_protocol: 1,  # USB488
            ResourceAttribute.usb_max_interrupt_size: 2,
        }
    return found


def _usb_id(text: str) -> int:
    try:
        return int(text, 0)
    except ValueError:  # an address is served whatever stands in that place
        return 0
