"""The tables of [rules] that allow or forbid burns by date and time of day."""

import datetime as dt
import zoneinfo
from bisect import bisect_left
from functools import cache
from importlib.resources import files
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from geo_mpc._core.arrays import Array, merge_spans
from geo_mpc._core.constants import DAY_S, HOUR_S
from geo_mpc._core.errors import suggest
from geo_mpc._core.section import Number, Section
from geo_mpc._physics.time import FIRST_YEAR, LAST_YEAR, Epoch
from geo_mpc._scenario.thrusters import Name

_Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
_WEEKDAYS = get_args(_Weekday)


def _read_instant(value: Any) -> Epoch:
    if not isinstance(value, Epoch | str | dt.date):
        raise ValueError(f"{value!r} is not a date. Write it as in 2025-01-31T12:00:00Z.")
    return value if isinstance(value, Epoch) else Epoch.parse(value)


def _write_instant(epoch: Epoch) -> Any:
    text = str(epoch)
    return text if text[17:19] == "60" else dt.datetime.fromisoformat(text)


def _without_zone(time: dt.time) -> dt.time:
    if time.tzinfo is not None:
        raise ValueError("this time of day takes no zone. Write it as in 23:30:00.")
    return time


def _whole_weekday(value: Any) -> Any:
    word = str(value).strip().lower()
    return next((day for day in _WEEKDAYS if len(word) >= 3 and day.startswith(word)), value)


def _known_zone(name: str) -> str:
    if name != "UTC" and name not in (zones := files("tzdata").joinpath("zones").read_text().split()):
        raise ValueError(f"there is no time zone {name!r}. {suggest(name, sorted(zones))}")
    return name


@cache
def _zone(name: str) -> dt.tzinfo:
    """Load a zone from the tzdata package, not the system, so that a scenario means the same on every machine."""
    with files("tzdata.zoneinfo").joinpath(name).open("rb") as file:
        return zoneinfo.ZoneInfo.from_file(file, name)


Instant = Annotated[Epoch, PlainValidator(_read_instant), PlainSerializer(_write_instant)]
_TimeOfDay = Annotated[dt.time, AfterValidator(_without_zone)]


class NoBurn(Section):
    """A period in which thrusters may not fire, given by two dates or by two times of day, which may span midnight."""

    start: Instant | None = Field(None, description="The date at which the period begins.")
    end: Instant | None = Field(None, description="The date at which it ends.")
    local_start: _TimeOfDay | None = Field(
        None, description="Instead of dates: the station's mean solar time at which the period begins each day."
    )
    local_end: _TimeOfDay | None = Field(None, description="The mean solar time at which it ends each day.")
    thrusters: tuple[Name, ...] | None = Field(None, description="The thrusters that may not fire. The default is all.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = [value is not None for value in (self.start, self.end, self.local_start, self.local_end)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ValueError("give either start and end, or local_start and local_end.")
        if (self.start and self.end and self.end <= self.start) or (given[2] and self.local_start == self.local_end):
            raise ValueError("the window is empty. Put its end after its start.")
        return self


class BurnWindow(Section):
    """Recurring burn windows. Each burn of a listed thruster must lie entirely within one of its windows."""

    thrusters: tuple[Name, ...] | None = Field(
        None, description="The thrusters to which the windows apply. The default is all."
    )
    first: Instant | None = Field(
        None, description="The opening time of any one window. The others repeat before and after it."
    )
    every_days: Annotated[Number, Field(ge=0.1, le=400)] | None = Field(
        None, description="The time from one opening to the next."
    )
    hours: Annotated[Number, Field(ge=0.01)] | None = Field(None, description="How long each window stays open.")
    weekdays: (
        Annotated[tuple[Annotated[_Weekday, BeforeValidator(_whole_weekday)], ...], Field(min_length=1)] | None
    ) = Field(None, description='In place of `first`: the days on which it opens, such as `["Tue", "Thu"]`.')
    opens: _TimeOfDay | None = Field(
        None, description="The time of day at which it opens, on `weekdays` or else daily. The default is all day."
    )
    closes: _TimeOfDay | None = Field(
        None, description="The time of day at which it closes, which may be after midnight."
    )
    zone: Annotated[str, AfterValidator(_known_zone)] | None = Field(
        None,
        description="The time zone of those days and times, such as `Europe/Paris`. The default is UTC. When the "
        "clocks change, a window opens or closes when they first reach or skip its time.",
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {key for key, value in self if value is not None} - {"thrusters"}
        weekly = given - {"zone"} in ({"weekdays"}, {"opens", "closes"}, {"weekdays", "opens", "closes"})
        if not weekly and given != {"first", "every_days", "hours"}:
            raise ValueError("give either first, every_days and hours; or weekdays, opens with closes, or both.")
        if self.hours and self.every_days and self.hours > 24 * self.every_days:
            raise ValueError("hours is longer than every_days. Shorten it.")
        if self.opens is not None and self.opens == self.closes:
            raise ValueError("opens and closes are the same. Leave both out for whole days.")
        return self

    def spans_s(self, epoch: Epoch, start_s: float, end_s: float) -> Array:
        """The opening and closing times of each window that overlaps a span, in seconds after the epoch."""
        if self.first and self.every_days and self.hours:
            return periodic_spans(self.first - epoch, self.every_days * DAY_S, self.hours * HOUR_S, start_s, end_s)
        zone = dt.UTC if self.zone in (None, "UTC") else _zone(str(self.zone))
        opens = self.opens or dt.time()
        closes = self.closes or dt.time()
        overnight = dt.timedelta(days=closes <= opens)
        first_day, last_day = epoch.datetimes([start_s - 2 * DAY_S, end_s + 2 * DAY_S]).astype("datetime64[D]")
        days: list[Any] = np.arange(first_day, last_day).tolist()
        spans = [
            (_clocks_reach(day, opens, zone) - epoch, _clocks_reach(day + overnight, closes, zone) - epoch)
            for day in days
            if _WEEKDAYS[day.weekday()] in (self.weekdays or _WEEKDAYS)
            and day.year >= FIRST_YEAR
            and (day + overnight).year <= LAST_YEAR
        ]
        # A window that lies wholly within a skipped hour does not open.
        return merge_spans([(opens_s, closes_s) for opens_s, closes_s in spans if opens_s < closes_s])


def _clocks_reach(day: dt.date, time: dt.time, zone: dt.tzinfo) -> Epoch:
    """The first instant at which a zone's clocks show a time, or jump past it as summer time begins."""
    wanted = dt.datetime.combine(day, time, zone)
    # For a skipped time, the two folds give an instant after the jump and an instant before it (PEP 495).
    skipped_s = round(wanted.timestamp() - wanted.replace(fold=1).timestamp())
    if skipped_s <= 0:
        return Epoch.parse(wanted)
    after_s = int(wanted.timestamp())
    seconds = range(after_s - skipped_s, after_s + 1)
    jump = bisect_left(seconds, True, key=lambda second: dt.datetime.fromtimestamp(second, zone) >= wanted)
    return Epoch.parse(dt.datetime.fromtimestamp(seconds[jump], dt.UTC))


def periodic_spans(first_s: float, period_s: float, length_s: float, start_s: float, end_s: float) -> Array:
    """Spans that repeat before and after `first_s`, including all that overlap the time from `start_s` to `end_s`."""
    counts = np.arange((start_s - first_s) // period_s - 1, (end_s - first_s) // period_s + 2)
    opens_s = first_s + counts * period_s
    return np.column_stack([opens_s, opens_s + length_s])
