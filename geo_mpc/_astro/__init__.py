"""Time, frames, ephemerides and orbital elements."""
