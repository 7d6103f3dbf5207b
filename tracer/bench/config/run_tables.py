"""The tables of a bench file that govern `tracer run`."""

import re
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, available_timezones

from cronsim import CronSim, CronSimError
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from tracer.bench.config.notify import is_understood
from tracer.quantities import DAY
from tracer.storage.toml_file import SettingsTable, suggest

SHORTEST_INTERVAL = 0.1
LONGEST_URL = 2000
MOST_URLS = 20  # each has a thread while an alert goes out

_UNITS = {
    "ms": 0.001,
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), DAY),
}


def _quantity(value: Any) -> tuple[float, str] | None:
    """The number and the unit in text such as "5 min"."""
    match = re.fullmatch(r"(\d{1,9}(?:\.\d{1,9})?)\s*([a-z]+)", str(value).strip().lower())
    return (float(match[1]), match[2]) if match else None


def _seconds(value: Any) -> float:
    quantity = _quantity(value)
    if not quantity or quantity[1] not in _UNITS:
        raise ValueError(
            f'{value!r:.60} is not a duration. Give a number and a unit, as in "2 s", "5 min" '
            'or "1 h".'
        )
    seconds = quantity[0] * _UNITS[quantity[1]]
    if not SHORTEST_INTERVAL <= seconds <= 31 * DAY:
        raise ValueError(f"{value!r} is out of range. Give between 0.1 s and 31 days.")
    return seconds


def _between(value: Any) -> str | float:
    if value in ("open", "mppt"):
        return str(value)
    quantity = _quantity(value)
    if not quantity or quantity[1] != "v" or quantity[0] == 0:
        raise ValueError(
            f'{value!r:.60} is not understood. Give "open", "mppt", or a voltage above 0 such as '
            '"24 V".'
        )
    return quantity[0]


Duration = Annotated[float, BeforeValidator(_seconds)]  # s, written as "5 min"

# What a module does between sweeps: open circuit, track the maximum, or hold this many volts.
Between = Annotated[Literal["open", "mppt"] | float, BeforeValidator(_between)]


class SteadySky(SettingsTable):
    """`[schedule.steady]`: sweep only once the light has stopped changing."""

    percent: float = Field(default=1.0, gt=0, le=100, strict=True)  # largest spread of G
    over: Duration = 5.0
    wait: Duration = 60.0  # then the slot is skipped

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.wait < self.over:
            raise ValueError("wait is shorter than over, so no sky could pass. Lengthen wait.")
        return self


class Schedule(SettingsTable):
    """`[schedule]`: when to sweep, and how often to log in between."""

    every: Duration | None = None
    cron: str | None = Field(default=None, max_length=500)
    min_elevation: float = Field(default=0.0, ge=-90, lt=90, strict=True)  # °, of the sun
    min_irradiance: float | None = Field(default=None, ge=0, le=2000, strict=True)  # W/m²
    steady: SteadySky | None = None
    log_every: Duration = 60.0

    @field_validator("cron")
    @classmethod
    def _valid_cron(cls, cron: str) -> str:
        advice = 'Give minute, hour, day, month and weekday, as in "*/10 6-20 * * *".'
        if len(cron.split()) != 5:
            raise ValueError(f"{cron!r:.60} does not have five fields. {advice}")
        try:
            next(CronSim(cron, datetime(2024, 1, 1, tzinfo=UTC)))
        except (CronSimError, ValueError) as error:
            raise ValueError(f"{cron!r:.60}: {str(error).lower()}. {advice}") from None
        except StopIteration:
            raise ValueError(f"{cron!r:.60} never comes round. {advice}") from None
        return cron

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.every is not None and self.cron is not None:
            raise ValueError("has both every and cron. Keep one.")
        return self


class Site(SettingsTable):
    """`[site]`: where the bench stands."""

    latitude: float = Field(ge=-90, le=90, strict=True)  # °, north positive
    longitude: float = Field(ge=-180, le=180, strict=True)  # °, east positive
    timezone: str = "UTC"

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            hint = suggest(name[:60], available_timezones())
            if not hint.startswith("Did you mean"):
                hint = 'Give an IANA name, such as "Europe/Berlin".'
            raise ValueError(f"{name!r:.60} is not a time zone. {hint}") from None
        return name


def _apprise_url(url: str) -> str:
    if len(url) > LONGEST_URL or not is_understood(url):
        raise ValueError(
            "is not a URL that Apprise can use. Check its scheme and its tokens, as in "
            '"discord://WEBHOOK_ID/WEBHOOK_TOKEN".'
        )
    return url


class Alerts(SettingsTable):
    """`[alerts]`: whom to tell when the bench fails, and when it recovers.

    A route may hold a secret. Its own validator sees it first, as pydantic's errors get quoted.
    """

    model_config = ConfigDict(hide_input_in_errors=True)

    command: tuple[str, ...] = Field(default=(), repr=False)
    webhook: str | None = Field(default=None, repr=False)  # a URL to post JSON to
    notify: tuple[Annotated[str, AfterValidator(_apprise_url)], ...] = Field(default=(), repr=False)
    timeout: Duration = 30.0
    after: Duration | None = None  # stay quiet about a failure that mends sooner
    verdicts: bool = Field(default=False, strict=True)  # also when a module's verdict changes
    updates: bool = Field(default=False, strict=True)  # also when a failing bench gets worse

    @field_validator("command", mode="before")
    @classmethod
    def _argument_list(cls, command: Any) -> Any:
        if (
            not isinstance(command, list | tuple)
            or not all(isinstance(word, str) and "\0" not in word for word in command)
            or not (command and command[0])
        ):
            raise ValueError(
                "should be a list of the program and its arguments, as no shell is used. "
                'Write it like ["/usr/local/bin/notify", "--urgent"].'
            )
        return command

    @field_validator("webhook", mode="before")
    @classmethod
    def _web_address(cls, url: Any) -> Any:
        try:
            parts = urlsplit(url if isinstance(url, str) and len(url) <= LONGEST_URL else "")
            sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            sound = False
        if not sound or not re.fullmatch("[!-~]+", url):
            raise ValueError('is not a web address. Write it like "https://example.org/hook".')
        return url

    @field_validator("notify", mode="before")
    @classmethod
    def _url_list(cls, urls: Any) -> Any:
        is_list = isinstance(urls, list | tuple) and all(isinstance(url, str) for url in urls)
        if not is_list or len(urls) > MOST_URLS:
            raise ValueError(
                f"should be a list of up to {MOST_URLS} Apprise URLs. Write it like "
                '["discord://WEBHOOK_ID/WEBHOOK_TOKEN"].'
            )
        return urls

    @model_validator(mode="after")
    def _someone_to_tell(self) -> Self:
        if not (self.command or self.webhook or self.notify):
            raise ValueError("has no command, webhook or notify. Add one.")
        return self


class Backup(SettingsTable):
    """`[backup]`: checked copies of the database, of which the newest few are kept."""

    folder: str = Field(default="backups", pattern=r"^[^\x00]+$")  # from the bench file's
    every: Duration = DAY
    keep: int = Field(default=7, ge=1, le=10_000, strict=True)
