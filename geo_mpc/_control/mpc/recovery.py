"""What the strategy pays for being outside a limit, and how that eases when it cannot be inside."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import DAY_S, GEO_SPEED_MPS
from geo_mpc._control.mpc.limits import LONGITUDE, Limit

# Prices are m/s of delta-v for each m/s of depth. Pairs are for other limits, then for longitude.
STEEP_PRICE = 50.0  # At each check.
MARGIN_PRICE = 3.0  # At each check, for using the margin.
_PATIENT_PRICE_PER_DAY = (0.1, 0.02)  # Brings a satellite back in about three days, if it has the thrust.
_DEEPER_PRICE = 1.0  # At each check, for going deeper than the quickest way back would.
# In all, for a limit that is lost for good. Burns that turn a drift are worth this; pushing the satellite
# along with radial thrust, which would take all the propellant for a few degrees, is not.
_FAINT_PRICE = (4.0, 0.4)
_GRACE_S = 4 * DAY_S
_RUNAWAY_MPS = np.radians(0.1) * GEO_SPEED_MPS


@dataclass(frozen=True)
class Terms:
    """For one limit: the price at each check, down to a depth past which it is dearer."""

    price: Array
    depth_mps: float = np.inf
    eased: bool = False
    lost: bool = False

    @classmethod
    def strict(cls, checks: int) -> "Terms":
        return cls(np.full(checks, STEEP_PRICE))

    def bands(self, margin_mps: Array, dearest: float) -> list[tuple[Array | float, Array]]:
        """Depths and prices beyond the free width. `dearest` is the cost of the least frugal thruster."""
        price = self.price * (1.0 if self.lost else dearest)
        bands: list[tuple[Array | float, Array]]
        bands = [(margin_mps, np.minimum(price, MARGIN_PRICE * dearest)), (self.depth_mps, price)]
        deeper = [(np.inf, np.maximum(price, _DEEPER_PRICE * dearest))] if np.isfinite(self.depth_mps) else []
        return [*bands, *deeper]

    def excess_mps(self, outside_mps: Array, radius_mps: Array, check_s: float) -> Array:
        """How far outside the daily plans may go: somewhat more than the guide, for half a day either side."""
        reach = round(DAY_S / 2 / check_s)
        excess_mps = _widen(outside_mps, reach, reach)
        return excess_mps + (1.0 if self.lost else 0.05) * (excess_mps + radius_mps) * (excess_mps > 0)


def ease(
    terms: list[Terms],
    limits: Sequence[Limit],
    checks_s: Array,
    outside_mps: Array,
    radii_mps: Array,
    coupled: bool,
) -> bool:
    """Ease the terms of limits that a plan could not keep, and say whether any changed.

    At a steep price the way back is a wasteful dash. Longitude has neighbours to think of, so a satellite that
    cannot hold both lets its inclination go. `coupled` says that north-south burns would speed its drift.
    """
    broken = [k for k, own in enumerate(terms) if not own.eased and outside_mps[k].any()]
    check_s = (checks_s[-1] - checks_s[0]) / max(len(checks_s) - 1, 1) or DAY_S
    day, grace = round(DAY_S / check_s), round(_GRACE_S / check_s)
    last_mps = outside_mps[:, -day:].max(axis=1)
    lost = last_mps > np.maximum(np.maximum(2 * radii_mps[:, -1], _RUNAWAY_MPS), 0.8 * outside_mps.max(axis=1))
    longitudes = [k for k in broken if limits[k].columns == LONGITUDE]
    chosen = [k for k in longitudes if lost[k]]
    if chosen and coupled:
        chosen = list(range(len(terms)))
        lost[:] = True
    for k in chosen or [k for k in broken if k not in longitudes] or longitudes:
        along, outside = k in longitudes, outside_mps[k] > 0
        if lost[k]:
            for_good = np.minimum.accumulate((outside if along else _widen(outside, day, day))[::-1])[::-1]
            after = _widen(for_good, grace, 0) if for_good.any() else np.ones(len(outside), dtype=bool)
            terms[k] = Terms(np.where(after, _FAINT_PRICE[along] / after.sum(), STEEP_PRICE), eased=True, lost=True)
        else:
            price = np.where(_widen(outside, 1, grace), _PATIENT_PRICE_PER_DAY[along] * check_s / DAY_S, STEEP_PRICE)
            terms[k] = Terms(price, 1.1 * outside_mps[k].max(), eased=True)
    return bool(broken)


def _widen(values: Array, earlier: int, later: int) -> Array:
    """Let each value also stand for so many places before and after it, where it is the greatest."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, (later, earlier)), earlier + later + 1)
    return windows.max(axis=1)
