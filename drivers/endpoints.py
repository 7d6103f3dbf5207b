"""One spelling for each place an instrument can be, so that it can be locked and compared."""

import os
import re
from urllib.parse import urlsplit

RAW_SCPI_PORT = 5025


def port_endpoint(port: str) -> str:
    """A serial port or pyserial URL, with links followed."""
    if "://" in port:
        url = urlsplit(port)
        if url.scheme in ("socket", "rfc2217"):
            return _tcp(url.hostname or "", url.port or 0)
        return port
    if windows := re.fullmatch(r"(?:\\\\\.\\)?(?:COM)?(\d+)", port, re.IGNORECASE):
        return f"COM{int(windows[1])}"
    return os.path.realpath(port)


def resource_endpoint(resource: str) -> str:
    """A VISA resource. Raises ValueError if it is not one."""
    from pyvisa import rname

    name = rname.parse_resource_name(resource)
    if isinstance(name, rname.TCPIPSocket):
        if not 0 < int(name.port) < 65536:
            raise ValueError(resource)
        return _tcp(name.host_address, int(name.port))
    if isinstance(name, rname.TCPIPInstr) and name.lan_device_name in ("inst0", "hislip0"):
        return _tcp(name.host_address, RAW_SCPI_PORT)  # another door to the same instrument
    if isinstance(name, rname.ASRLInstr):
        return port_endpoint(name.board)
    if isinstance(name, rname.USBInstr):
        vendor, product = int(name.manufacturer_id, 0), int(name.model_code, 0)
        return f"usb://{vendor:04x}:{product:04x}/{name.serial_number.upper()}"
    return str(name).upper()


def _tcp(host: str, port: int) -> str:
    return f"tcp://{'127.0.0.1' if host.lower() == 'localhost' else host.lower()}:{port}"
