"""A SCPI instrument: settings declared in a table, commands as methods, and an error queue."""

from collections import deque
from collections.abc import Callable
from functools import cache, lru_cache
from inspect import signature
from typing import Any, ClassVar, TypeVar

from tracer.sims.instruments import syntax
from tracer.sims.instruments.base import Instrument
from tracer.sims.instruments.syntax import Choice, Flag, Number, Range, ScpiError, Setting
from tracer.sims.scenario import InstrumentSettings
from tracer.sims.world import World

F = TypeVar("F", bound=Callable[..., str | None])

INPUT_BUFFER = 65536
ERROR_QUEUE = 20


def command(*headers: str) -> Callable[[F], F]:
    """Mark a method as the handler of these headers. It takes their arguments as text."""

    def mark(method: F) -> F:
        method.__dict__["headers"] = headers
        return method

    return mark


class ScpiInstrument(Instrument):
    """IEEE 488.2 common commands and the machinery behind `SETTINGS` and `@command`."""

    IDENTITY: ClassVar[str]
    SETTINGS: ClassVar[dict[str, Setting]] = {
        "event_enable": Number("*ESE", 0, high=255, whole=True),
        "service_enable": Number("*SRE", 0, high=255, whole=True),
    }
    DEFAULT_ROOT: ClassVar[str] = "SOUR:"  # the subsystem that a header may leave out
    NUMBER_FORMAT: ClassVar[str] = "{:.6f}"
    ERROR_FORMAT: ClassVar[str] = '{code},"{text}"'
    REPLY_SEPARATOR: ClassVar[str] = ";"
    SERIAL_TERMINATOR: ClassVar[bytes] = b"\n"
    OVER_RANGE: ClassVar[float] = 1.0  # how far past its nominal value a range reaches
    MESSAGE_SECONDS: ClassVar[float] = 0.005
    ON_VISA: ClassVar[bool] = True  # False for one that is reached as a plain serial device

    model: Any = None

    def __init__(self, name: str, settings: InstrumentSettings, world: World) -> None:
        super().__init__(name, settings, world)
        self.errors: deque[tuple[int, str]] = deque()
        self.values = self._defaults()
        self.remote = False
        self.done_at = self.time  # when overlapped commands will have finished
        self._events = 0
        self.interface = settings.interface if settings.prologix_address is None else "gpib"

    @property
    def _terminator(self) -> bytes:
        return self.SERIAL_TERMINATOR if self.interface == "serial" else b"\n"

    def send(self, message: str) -> str | None:
        """Act on a message as if from another program, which then waits for it to finish."""
        with self.world.lock:
            self.catch_up()
            reply = self.answer_text(message.encode())
            self.time = self.done_at = self.world.clock.monotonic()
            return reply.decode().strip() if reply else None

    def split(self, received: bytes) -> tuple[list[bytes], bytes]:
        if self._terminator == b"\r":
            received = received.replace(b"\r", b"\n")
        *messages, rest = received.split(b"\n")
        return [message for message in messages if message.strip()], rest[:INPUT_BUFFER]

    def expects_reply(self, request: bytes) -> bool:
        return b"?" in request

    def answer(self, request: bytes) -> bytes:
        self.time += min(self.MESSAGE_SECONDS, self.latency(1.0))
        replies = []
        for header, arguments in syntax.parse(request.decode("ascii", "replace")):
            try:
                reply = self.execute(header, arguments)
            except ScpiError as error:
                self.queue_error(error.code)
                if -200 < error.code <= -100:
                    break  # the parser gives up on the rest of the message
            else:
                replies += [] if reply is None else [reply]
        return self.REPLY_SEPARATOR.join(replies).encode() + self._terminator if replies else b""

    def answer_text(self, message: bytes) -> bytes:
        """What `send` uses. An instrument with a binary protocol takes SCPI only this way."""
        return self.answer(message)

    def execute(self, header: str, arguments: tuple[str, ...]) -> str | None:
        name = _resolve(type(self), header) or _resolve(type(self), self.DEFAULT_ROOT + header)
        if name is None:
            raise ScpiError(-113)
        if name not in self.SETTINGS:
            _count(arguments, *_arity(type(self), name))
            reply: str | None = getattr(self, name)(*arguments)
            return reply
        if header.endswith("?"):
            _count(arguments, 0, 1)
            return self.show(
                name, self._parse(name, *arguments) if arguments else self.recall(name)
            )
        _count(arguments, 1, 1)
        self.change(name, self._parse(name, arguments[0]))
        return None

    def change(self, name: str, value: Any) -> None:
        """Store a setting. Families extend this with its side effects."""
        self.values[name] = value
        if isinstance(setting := self.SETTINGS[name], Range) and setting.auto:
            self.values[setting.auto] = False

    def recall(self, name: str) -> Any:
        return self.values[name]

    def show(self, name: str, value: Any) -> str:
        setting = self.SETTINGS[name]
        if isinstance(setting, Flag) or (isinstance(setting, Number) and setting.whole):
            return str(round(value))
        return value if isinstance(value, str) else self.NUMBER_FORMAT.format(value)

    def within(self, value: float, low: float, high: float) -> float:
        """The value, if it is allowed."""
        if not low <= value <= high * (1 + 1e-9):
            raise ScpiError(-222)
        return value

    def range_for(self, value: float, steps: tuple[float, ...]) -> float:
        reach = self.OVER_RANGE * (1 + 1e-9)
        return next((step for step in steps if abs(value) <= step * reach), steps[-1])

    def queue_error(self, code: int) -> None:
        self._events |= {1: 32, 2: 16}.get(-code // 100, 8)
        if len(self.errors) >= ERROR_QUEUE:
            self.errors.pop()
            code = -350
        self.errors.append((code, syntax.ERRORS[code]))

    def device_clear(self) -> None:
        """Give up whatever is in progress, as on a bus's device clear."""
        self.time = self.done_at = self.world.clock.monotonic()

    @command("*IDN?")
    def identity(self) -> str:
        serial = sum(byte * 257**place for place, byte in enumerate(self.name.encode())) % 10**6
        return self.IDENTITY.format(model=self.model and self.model.name, serial=f"SIM{serial:06}")

    @command("*RST")
    def reset(self) -> None:
        self.values = self._defaults()

    @command("*CLS", "SYSTem:CLEar")
    def clear_status(self) -> None:
        self.errors.clear()
        self._events = 0

    @command("STATus:PRESet")
    def preset_status(self) -> None:
        """Leaves the error queue alone."""

    @command("*WAI")
    def wait(self) -> None:
        self.time = max(self.time, self.done_at)

    @command("*OPC?")
    def when_complete(self) -> str:
        self.wait()
        return "1"

    @command("*OPC")
    def mark_complete(self) -> None:
        self._events |= 1

    @command("*ESR?")
    def event_status(self) -> str:
        hidden = 1 if self.time < self.done_at else 0
        events, self._events = self._events & ~hidden, self._events & hidden
        return str(events)

    @command("*STB?")
    def status_byte(self) -> str:
        events = self._events & ~(self.time < self.done_at) & int(self.values["event_enable"])
        return str(self._with_request(4 * bool(self.errors) + 32 * bool(events)))

    def serial_poll(self, message_available: bool) -> int:
        """The status byte by the clock's time, at which work in hand has yet to show."""
        self.catch_up()
        busy = self.time > self.world.clock.monotonic() + 1e-7
        status = 4 * bool(self.errors) if busy else int(self.status_byte())
        return self._with_request(status | 16 * message_available)

    def _with_request(self, status: int) -> int:
        return status | 64 * bool(status & int(self.values["service_enable"]))

    @command("*TST?")
    def self_test(self) -> str:
        return "0"

    @command("SYSTem:ERRor[:NEXT]?")
    def next_error(self) -> str:
        code, text = self.errors.popleft() if self.errors else (0, "No error")
        return self.ERROR_FORMAT.format(code=code, text=text)

    def _defaults(self) -> dict[str, Any]:
        return {name: self._default(setting) for name, setting in self.SETTINGS.items()}

    def _default(self, setting: Setting) -> Any:
        if isinstance(setting, Range):
            return setting.default or getattr(self.model, setting.steps)[-1]
        return self._rating(setting.default) if isinstance(setting, Number) else setting.default

    def _rating(self, limit: float | str) -> float:
        if not isinstance(limit, str):
            return limit
        return float(getattr(self.model, limit.lstrip("-"))) * (-1 if limit[0] == "-" else 1)

    def _parse(self, name: str, text: str) -> Any:
        setting = self.SETTINGS[name]
        if isinstance(setting, Flag):
            return syntax.boolean(text)
        if isinstance(setting, Choice):
            return syntax.keyword(text, setting.choices)
        if isinstance(setting, Range):
            steps = getattr(self.model, setting.steps)
            value = self._number(text, setting, steps[0], steps[-1])
            return self.range_for(self.within(abs(value), 0, steps[-1] * self.OVER_RANGE), steps)
        low, high = self._rating(setting.low), self._rating(setting.high)
        return self.within(self._number(text, setting, low, high), low, high)

    def _number(self, text: str, setting: Setting, low: float, high: float) -> float:
        if text[:3].upper() not in ("MIN", "MAX", "DEF"):
            return syntax.number(text)
        word = syntax.keyword(text, ("MINimum", "MAXimum", "DEFault"))
        return float({"MIN": low, "MAX": high, "DEF": self._default(setting)}[word])


@lru_cache(maxsize=4096)
def _resolve(family: type[ScpiInstrument], header: str) -> str | None:
    """The method or the setting that a header names."""
    for ancestor in family.__mro__:
        for name, method in vars(ancestor).items():
            notations = getattr(method, "headers", ())
            if any(syntax.header_pattern(n).fullmatch(header) for n in notations):
                return name
    for name, setting in family.SETTINGS.items():
        if syntax.header_pattern(setting.header).fullmatch(header.removesuffix("?")):
            return name
    return None


@cache
def _arity(family: type[ScpiInstrument], method: str) -> tuple[int, int]:
    parameters = list(signature(getattr(family, method)).parameters.values())[1:]
    named = [p for p in parameters if p.kind != p.VAR_POSITIONAL]
    most = len(named) if named == parameters else INPUT_BUFFER
    return sum(p.default is p.empty for p in named), most


def _count(arguments: tuple[str, ...], fewest: int, most: int) -> None:
    if not fewest <= len(arguments) <= most:
        raise ScpiError(-109 if len(arguments) < fewest else -108)
