"""Counts, dates and angles as text."""

import math


def count(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def days_text(days: float) -> str:
    return "1 day" if days == 1 else f"{days:.5g} days"


def longitude_text(east_deg: float, digits: str = "g") -> str:
    """19.2°E or 101°W."""
    wrapped_deg = (east_deg + 180) % 360 - 180
    side = "W" if -180 < wrapped_deg < 0 else "E"
    return f"{abs(wrapped_deg):{digits}}°{side}"


def limit_text(half_width_deg: float) -> str:
    return "free" if math.isinf(half_width_deg) else f"±{half_width_deg:g}°"


def minute_text(iso: str) -> str:
    """A time to the minute, as in 2025-01-31 12:00, with a non-breaking space."""
    return iso[:16].replace("T", "\N{NO-BREAK SPACE}")
