"""The colours of every figure and page."""

import numpy as np

from geo_mpc._core.arrays import Array

# Okabe and Ito's colours, then Tol's: both suit colour-blind readers. Red is reserved for violations.
COLOURS = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#332288"),
    *("#999933", "#8c510a", "#44aa99", "#882255", "#777777", "#ddcc77"),
)
BAD = "#d62728"
MUTED = "#6b7280"
INK = "#1f2937"
GRID = "#e1e3e6"
# These are evenly spaced along the viridis colour map, without its palest yellow.
_AGES_RGB = np.array(
    [(68, 1, 84), (70, 52, 128), (53, 95, 141), (37, 132, 142), (34, 168, 132), (94, 201, 98), (189, 223, 38)]
)


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def age_colours(ages: Array) -> list[str]:
    """From dark at 0 to light at 1."""
    anchors = np.linspace(0, 1, len(_AGES_RGB))
    rows = np.column_stack([np.interp(ages, anchors, channel) for channel in _AGES_RGB.T]).round().astype(int)
    return [f"#{red:02x}{green:02x}{blue:02x}" for red, green, blue in rows.tolist()]
