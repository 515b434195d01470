"""The strategy: a path over the seasons ahead, and the price of each offset along it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geo_mpc._base.arrays import Array
from geo_mpc._base.constants import DAY_S, EARTH_RATE_RADPS, HOUR_S
from geo_mpc._control.mpc.limits import Limit
from geo_mpc._control.mpc.margins import Margins
from geo_mpc._control.mpc.season import Fence, Grids, Season
from geo_mpc._control.mpc.slots import Engines, Slots, grid_between
from geo_mpc._control.mpc.solvers import solve_large
from geo_mpc._dynamics.linear import LinearModel

STAGE_S = 4 * HOUR_S
CELL_S = HOUR_S
_NARROW_MPS = 1.0  # About ±0.02°. Inside this, motion within a day decides the cost.
_GAP = 5e-4
# Prices of passing a limit, for each m/s of depth at each check.
_MARGIN_PRICE, STEEP_PRICE, _PATIENT_PRICE_PER_DAY = 3.0, 50.0, 0.1
_GRACE_S = 3 * DAY_S


@dataclass(frozen=True)
class Guide:
    times_s: Array
    states_mps: Array
    prices: Array
    checks_s: Array
    excess_mps: Array
    """For each limit and check, how far outside the satellite is allowed because it cannot be inside."""

    def state_mps(self, time_s: float) -> Array:
        return self.states_mps[np.abs(self.times_s - time_s).argmin()]

    def price(self, time_s: float) -> Array:
        return self.prices[np.abs(self.times_s - time_s).argmin()]


def make_guide(
    model: LinearModel,
    first_mps: Array,
    span_s: tuple[float, float],
    engines: Engines,
    limits: Sequence[Limit],
    margins: Margins,
    pushes: Array,
    open_spans: Sequence[Array],
) -> Guide:
    tuning = engines.scenario.controller
    narrow = min(limit.radius_mps(np.array(span_s)).min() for limit in limits) < _NARROW_MPS
    check_s = HOUR_S if narrow else 2 * HOUR_S
    grids = Grids(*(grid_between(*span_s, step_s) for step_s in (STAGE_S, check_s, CELL_S)))
    checks_s, slots = grids.checks_s[1:], Slots.on_grid(grids.cells_s, open_spans)
    radii_mps = np.array([limit.radius_mps(checks_s) for limit in limits])
    # A daily swing may peak between two checks.
    widths_mps = np.array([r - margins.guide_mps(limit, r) for limit, r in zip(limits, radii_mps, strict=True)])
    widths_mps *= np.cos(EARTH_RATE_RADPS * check_s / 2)
    dearest = engines.costs.max()

    def solve(price: Array, deepest_mps: Array) -> tuple[Season, Array, Array, Array]:
        fences = [
            Fence(
                limit, width, [(radius - width, np.minimum(_MARGIN_PRICE, price) * dearest), (depth, price * dearest)]
            )
            for limit, width, radius, depth in zip(limits, widths_mps, radii_mps, deepest_mps, strict=True)
        ]
        season = Season(model, first_mps, grids, engines, slots, fences, tuning.objective == "energy", pushes)
        solution, duals = solve_large(season.programme, _GAP, tuning.solver)
        return season, solution, duals, season.beyond_mps(solution) + widths_mps - radii_mps

    season, solution, duals, outside_mps = solve(np.full(len(checks_s), STEEP_PRICE), np.full(len(limits), np.inf))
    outside = outside_mps > 2e-3 * radii_mps
    if outside.any():
        # The quickest way back is a wasteful dash. Allow a few days, but hardly any more depth.
        excused = _widen(outside.any(axis=0), 1, round(_GRACE_S / check_s))
        price = np.where(excused, _PATIENT_PRICE_PER_DAY * check_s / DAY_S, STEEP_PRICE)
        season, solution, duals, outside_mps = solve(price, 1.1 * np.maximum(outside_mps.max(axis=1), 0.0) + 1e-4)
    reach = round(DAY_S / 2 / check_s)
    excess_mps = np.array(
        [_widen(row, reach, reach) for row in np.where(outside_mps > 2e-3 * radii_mps, outside_mps, 0.0)]
    )
    excess_mps += 0.05 * (excess_mps + radii_mps) * (excess_mps > 0)
    return Guide(grids.stages_s, season.states_mps(solution), season.prices(duals), checks_s, excess_mps)


def _widen(values: Array, earlier: int, later: int) -> Array:
    """Let each value also stand for so many places before and after it, where it is the greatest."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, (later, earlier)), earlier + later + 1)
    return windows.max(axis=1)
