"""What drivers raise. No exception of PyVISA, pyserial or the system gets past a driver."""


class DriverError(Exception):
    """The message gives the cause and a likely cure; the caller adds the instrument's name."""


class LinkError(DriverError):
    """No connection, no answer, or an answer that makes no sense. Trying again may help."""


class RefusedError(DriverError):
    """The instrument is the wrong one, rejected or altered a setting, or has tripped."""


class SensorFaultError(DriverError):
    """The sensor answered, but with a fault instead of a reading."""


class OffNotConfirmedError(DriverError):
    """The load may still be on."""
