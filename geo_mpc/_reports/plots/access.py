"""The elevation, range and visibility of the satellite from ground stations."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from geo_mpc._core.arrays import Array
from geo_mpc._core.constants import DAY_S
from geo_mpc._physics.time import Epoch
from geo_mpc._reports.plots.layout import Sheet, days_axis
from geo_mpc._reports.plots.style import BAD, LIMIT, MUTED, SMALL_PT, colour, plain
from geo_mpc._reports.track import EVERY_SWING_DAYS, binned_range, days_per_bin


def access_figure(
    title: str,
    epoch: Epoch,
    masks_deg: Mapping[str, float],
    views: Mapping[str, tuple[Array, Array, Array]],
    spans_s: Mapping[str, Array],
) -> Figure:
    """A view holds days, elevations (deg) and ranges (m). The spans may end with those of the whole network."""
    lanes_in = 0.1 + 0.25 * len(spans_s)
    last_day = max(days[-1] for days, _, _ in views.values())
    span = (0.0, last_day)
    sheet = Sheet(4.15 + lanes_in, title, "Bars are times in view. Any dashed line is an elevation mask.")
    elevation = sheet.axes(0.1, 1.8, 1.3, 8.0)
    distance = sheet.axes(2.05, 1.4, 1.3, 8.0, elevation)
    lanes = sheet.axes(3.6, lanes_in, 1.3, 8.0, elevation)
    shared = len(set(masks_deg.values())) == 1
    for k, (name, (days, elevation_deg, range_m)) in enumerate(views.items()):
        for axes, values in ((elevation, elevation_deg), (distance, range_m / 1e3)):
            if last_day <= EVERY_SWING_DAYS:
                axes.plot(days, values, color=colour(k), linewidth=1.2)
            else:
                band = binned_range(days, values, days_per_bin(span))
                axes.fill_between(*band, step="post", color=colour(k), alpha=0.6, linewidth=1.0)
            axes.ticklabel_format(axis="y", useOffset=False)
        # With one station, a mask far below the elevation is left out, because it would flatten the daily variation.
        if name in masks_deg and (len(views) > 1 or elevation_deg.min() - masks_deg[name] < 2 + np.ptp(elevation_deg)):
            elevation.axhline(masks_deg[name], **LIMIT).set_color(BAD if shared else colour(k))
    for k, rows_s in enumerate(spans_s.values()):
        bars = [(start, end - start) for start, end in rows_s / DAY_S]
        lanes.broken_barh(bars, (k - 0.35, 0.7), color=colour(k) if k < len(views) else MUTED, linewidth=0, snap=False)
        share = f"{np.diff(rows_s).sum() / (last_day * DAY_S):.2%}"
        lanes.text(1.008, k, share, transform=lanes.get_yaxis_transform(), va="center", size=SMALL_PT)
    lanes.set_yticks(range(len(spans_s)), [plain(name, 16) for name in spans_s])
    lanes.set_ylim(len(spans_s) - 0.4, -0.6)
    lanes.tick_params(left=False)
    lanes.grid(False, axis="y")
    elevation.set_ylabel("Elevation (°)")
    distance.set_ylabel("Range (km)")
    days_axis(epoch, span, elevation, distance, lanes)
    return sheet.figure
