"""Instants of time. Inside geo_mpc, a time is SI seconds after an Epoch."""

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geo_mpc._astro.iers import MJD_OF_1970, earth_orientation, leap_seconds, tai_minus_utc_s
from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import DAY_S
from geo_mpc._base.errors import InputError

FIRST_YEAR, LAST_YEAR = 1973, 2099  # The IERS table begins in one; ERFA's Sun ends after the other.
TIME_SYSTEMS = ("UTC", "TAI", "TT", "GPS", "UT1")

_US = 1_000_000
_DAY_US = 86400 * _US
_AHEAD_OF_TAI_US = {"TAI": 0, "TT": 32_184_000, "GPS": -19 * _US}
_ISO = re.compile(
    r"(?P<year>\d{4})(?:[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)|-(?P<ordinal>\d{3}))"
    r"(?:(?:T|\s+)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d*)?))?)?"
    r"\s*(?:Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<zone_hour>[01]\d|2[0-3])(?::?(?P<zone_minute>[0-5]\d))?)?",
    re.IGNORECASE | re.ASCII,
)


@dataclass(frozen=True, order=True)
class Epoch:
    """An instant, as whole TAI microseconds after 1970-01-01T00:00 TAI."""

    tai_us: int

    @classmethod
    def parse(cls, value: str | dt.date, system: str = "UTC") -> "Epoch":
        """Read an ISO 8601 date, by month or by day of year, with any zone offset."""
        text = value.isoformat() if isinstance(value, dt.date) else value.strip()
        if system not in TIME_SYSTEMS:
            raise InputError(f"time system {system} is not supported. Use one of {', '.join(TIME_SYSTEMS)}.")
        minute_us, second_us = _split(text)
        minute_mjd = np.array([minute_us // _DAY_US + MJD_OF_1970])
        if second_us >= 60 * _US:
            next_day, rest = divmod(minute_us + 60 * _US, _DAY_US)
            leap = system == "UTC" and rest == 0 and next_day + MJD_OF_1970 in leap_seconds()[0]
            if second_us > (61 if leap else 60) * _US:
                raise InputError(f"{text!r}: that minute has no such second. Check the time.")
        label_us = minute_us + second_us
        if system == "UTC":
            return cls(label_us + int(tai_minus_utc_s(minute_mjd)[0]) * _US)
        if system == "UT1":
            mjd = np.array([label_us / _DAY_US + MJD_OF_1970])
            return cls(label_us - round(earth_orientation(mjd)[0, 0] * _US))
        return cls(label_us - _AHEAD_OF_TAI_US[system])

    def shifted(self, seconds: float) -> "Epoch":
        return Epoch(self.tai_us + round(seconds * _US))

    def __sub__(self, other: "Epoch") -> float:
        return (self.tai_us - other.tai_us) / _US

    def __str__(self) -> str:
        return self.iso([0.0])[0]

    def _utc_us(self, times_s: ArrayLike) -> tuple[Array, Array]:
        """UTC labels, and which fall in a leap second. Those repeat the second before."""
        tai_us = self.tai_us + np.rint(np.asarray(times_s, dtype=float) * _US).astype(np.int64)
        days, offsets_s = leap_seconds()
        begins_us = (days - MJD_OF_1970) * _DAY_US + (offsets_s - 1) * _US
        index = np.maximum(np.searchsorted(begins_us, tai_us, side="right") - 1, 0)
        return tai_us - offsets_s[index] * _US, tai_us < begins_us[index] + _US

    def datetimes(self, times_s: ArrayLike) -> Array:
        """UTC as datetime64, for tables and plots. It cannot show a leap second; iso() can."""
        return self._utc_us(times_s)[0].astype("datetime64[us]")

    def iso(self, times_s: ArrayLike) -> list[str]:
        """UTC as ISO 8601 text, exact to the microsecond."""
        utc_us, leaping = self._utc_us(times_s)
        texts = [f"{text}Z" for text in np.datetime_as_string(utc_us.astype("datetime64[us]")).tolist()]
        for k in np.flatnonzero(leaping):
            texts[k] = f"{texts[k][:17]}60{texts[k][19:]}"
        return texts

    def mjd_utc(self, times_s: ArrayLike) -> Array:
        return self._utc_us(times_s)[0] / _DAY_US + MJD_OF_1970

    def julian_tai(self, times_s: ArrayLike) -> tuple[float, Array]:
        """The two-part Julian date that ERFA takes."""
        day, rest_us = divmod(self.tai_us, _DAY_US)
        return day + MJD_OF_1970 + 2400000.5, (rest_us / _US + np.asarray(times_s)) / DAY_S


def _split(text: str) -> tuple[int, int]:
    """Microseconds from 1970 to the minute, and within it: a minute may have 61 seconds."""
    match = _ISO.fullmatch(text)
    if not match:
        raise InputError(f"{text[:60]!r} is not a date. Write it year first, as in 2025-01-31T12:00:00Z.")
    part = {name: int(value or 0) for name, value in match.groupdict().items() if name not in ("second", "sign")}
    if not FIRST_YEAR <= part["year"] <= LAST_YEAR:
        raise InputError(f"{text!r} is out of range. Give a date from {FIRST_YEAR} to {LAST_YEAR}.")
    try:
        if match["ordinal"]:
            day = dt.date(part["year"], 1, 1) + dt.timedelta(days=part["ordinal"] - 1)
            if day.year != part["year"]:
                raise ValueError("that year has no such day")
        else:
            day = dt.date(part["year"], part["month"], part["day"])
        minute = dt.datetime.combine(day, dt.time(part["hour"], part["minute"]))
    except ValueError as error:
        raise InputError(f"{text!r} is not a date: {error}. Write it as in 2025-01-31T12:00:00Z.") from None
    zone = dt.timedelta(hours=part["zone_hour"], minutes=part["zone_minute"])
    minute += zone if match["sign"] == "-" else -zone
    second_s = float((match["second"] or "0").replace(",", "."))
    return (minute - dt.datetime(1970, 1, 1)) // dt.timedelta(microseconds=1), round(second_s * _US)
