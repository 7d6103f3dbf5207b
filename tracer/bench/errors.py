"""The ways a bench fails that its callers tell apart."""

from tracer.drivers.errors import OffNotConfirmedError
from tracer.errors import BenchError


class SweepRefused(BenchError):
    """There is no sweep: "dark", "disconnected", "polarity", "rating" or "low_irradiance"."""

    def __init__(self, message: str, reason: str, remark: str = "") -> None:
        super().__init__(message)
        self.reason = reason
        self.remark = remark  # the instrument's own, with which the message ends

    def noting(self, remark: str) -> "SweepRefused":
        """The same refusal, with a sentence more."""
        return SweepRefused(f"{self} {remark}".rstrip(), self.reason, remark)


class InUseError(BenchError):
    """Another tracer holds an instrument."""

    def __init__(self, place: str, address: str, holder: str) -> None:
        super().__init__(
            f"{place}: {address} is in use by {holder}. "
            "Wait for it to end, or stop it with `tracer off`."
        )
        self.holder = holder


class Stopped(BenchError):
    """A signal or `tracer off` asked for the work to end."""


class UnsafeError(BenchError):
    """A load that was switched on has not confirmed that it is off."""

    @classmethod
    def at(cls, place: str, cause: object) -> "UnsafeError":
        if isinstance(cause, OffNotConfirmedError):
            cause = cause.__cause__ or cause
        return cls(
            f"{place}: THE LOAD MAY STILL BE ON. Switch it off at its front panel, or cover the "
            f"module. Off was not confirmed: {cause}"
        )
