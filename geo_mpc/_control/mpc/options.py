"""Every tuning value of the planner, with its unit and the reason for it.

Lengths and angles are multiplied by the orbital speed, so a box of ±0.05° is 2.7 m/s. Weights are in m/s of delta-v.
"""

from dataclasses import dataclass

from geo_mpc._core.constants import DAY_S, HOUR_S


@dataclass(frozen=True)
class PlannerOptions:
    # Margins

    model_margin_fraction: float = 0.002
    """Of a limit. The error of linearisation grows with the size of the box."""
    model_margin_m: float = 2.5
    """The motion between two nodes, which does not shrink with the box."""
    reserve_fraction: float = 0.01
    """Of a limit, kept from the next plan on, so that the next plan does not start on the limit."""
    max_reserve_mps: float = 0.1
    """About 0.002°. The figure of eight may nearly fill a wide box, and a full reserve would then be expensive."""
    max_margin_fraction: float = 0.3
    """The most of a limit that is kept for missed burns, or for errors while a cycle is chosen. More is expensive."""
    wheel_margin_fraction: float = 0.07
    """Of the wheels' capacity, for model error. Unloading is cheap, and a coarse limit is much quicker to solve."""

    # Lexicographic optimisation

    margin_weight: float = 3.0
    """For 1 m/s of margin in one block. Efficient thrust moves the orbit by 1 m/s for less than this."""
    risk_ratios: tuple[float, ...] = (1.0, 2.0, 4.0, 8.0)
    """Times that, for each quarter of the margin for errors, outermost first. Rising weights share a shortfall out."""
    violation_weight: float = 300.0
    """The same for a violation. It is above any ordinary multiplier, so one solve usually settles every stage."""
    allowance_ratio: float = 1.25
    """A plan may use this much of the delta-v expected of it. The flight rules add less than that to a relaxed plan."""
    allowance_mps: float = 0.2
    """It may use this much more, which is about a pair of east-west corrections."""
    risk_allowance_mps: float = 0.5
    """A reference may use this much more again if that meets the stated risk. It buys eccentricity control."""
    allowance_span_s: float = 30 * DAY_S
    """A new reference is held to the last one's delta-v for this long, which spans two fortnightly windows."""
    in_plane_fraction: float = 0.2
    """East-west control, eccentricity included, ordinarily needs up to this part of the north-south delta-v."""
    relaxation_ratio: float = 1.1
    """A relaxed limit admits this much of the least violation. The last tenth would take most of the allowance."""
    return_s: float = 3 * DAY_S
    """A satellite may return this much later than it could. The delta-v of a return is inverse to its duration."""
    min_return_saving_mps: float = 0.05
    """If that delay saves less, it gets only one day. This is small because long steps understate the saving."""

    # The long horizon

    narrow_mps: float = 1.05
    """Just under ±0.02°. In a smaller box, motion within a day decides the cost, so steps and plans are shorter."""
    short_lookahead_s: float = 120 * DAY_S
    """For a reference that will soon be replaced. A longer one would cost time, and a runaway drift defeats PIQP."""
    used_fraction: float = 0.7
    """Of a reference that ends before the mission does. In the rest, it coasts to the edge of the box."""
    max_linearisations: int = 3
    """Each one squares the relative error, so a third is needed only for a long relocation."""
    linear_range: float = 0.003
    """Of inclination, eccentricity and longitude (rad). Terms of second order then reach 1% of a usual box."""
    centring_fraction: float = 0.7
    """Of the longitude box. Among plans of equal cost, one that avoids this outer part recovers best from a failure."""
    centring_weight: float = 2e-3
    """For 1 m/s of that part in a day. It is small enough only to break ties."""

    # The burn cycle

    periods_days: tuple[int, ...] = (1, 2, 4, 7, 10, 14, 28, 56)
    """The cost varies little with the period, so a coarse ladder finds nearly the best in few solves."""
    fine_periods_days: tuple[int, ...] = (1, 2, 3, 5, 7, 10, 14, 21, 28, 35, 42, 56, 70)
    """For a large minimum impulse bit, since a burn must then come when about that much delta-v is due."""
    large_impulse_mps: float = 0.02
    """A minimum impulse bit above this is a large part of a fortnight's east-west delta-v."""
    usual_period_days: int = 14
    """The search starts here for chemical thrusters, because operators' cycles are usually about this long."""
    starts_per_burn_day: float = 2.0
    """A day's delta-v is often split between two pulses, half an orbit apart, to control the eccentricity."""
    long_wait_s: float = 1.5 * DAY_S
    """A thruster that is closed for longer than this misses a day, so it is on a calendar."""

    # The short horizon

    replan_days: float = 7.0
    """The linear model's error stays within its margin for about this long, and longer plans save starts."""
    narrow_replan_days: float = 4.0
    """The same for a narrow box, whose margin is smaller and whose programmes are slower to solve."""
    tail_days: float = 1.5
    """The horizon extends this far past the next plan, so that the terminal cost acts on burns that are not flown."""
    node_s: float = 1200.0
    """A daily oscillation peaks at most 0.1% above nodes this far apart, and 0.4% above nodes twice as far."""
    narrow_node_s: float = 900.0
    """Frequent burns bend the path more in a narrow box. These nodes fall on the edges and middles of the intervals."""
    block_s: float = 6 * HOUR_S
    """Blocks are shorter than the half-day between peaks. Pulses are also settled for one block past the next plan."""
    max_blocks: int = 40
    """A horizon that spans a long coast has longer blocks, which keeps its programme small."""
    terminal_near_weight: float = 0.02
    """Of the cost of correcting an error, near the reference. It need only outweigh the error of the costates."""
    terminal_far_weight: float = 0.3
    """The same further away, where the costates, which are a linearisation, would understate the cost."""
    terminal_band_fraction: float = 0.03
    """Of the box: what counts as near the reference."""
    pace_weight: float = 0.005
    """On inclination at the next plan. Without it, burns that cost the same on any day are always postponed."""
    eccentricity_pace_weight: float = 1.0
    """The same on eccentricity, if errors are large. A postponed burn seems free of error, so this must be higher."""
    max_checks: int = 4
    """Feeding back the nonlinear error nearly always succeeds at the second attempt."""
    wheel_fill_s: float = 1800.0
    """A relaxed plan steers no harder than would fill the wheels in this time. More helps only mixtures of aims."""

    # The pulse search

    merge_gap_s: float = 2 * HOUR_S
    """Thrust this close together becomes one pulse. That loses about 1% of it, which is less than a start costs."""
    max_shift_s: float = 4 * HOUR_S
    """A pulse that is moved by 60° of the orbit has lost half of its effect, so it is dropped instead."""
    max_failed_eliminations: int = 2
    """Burns are tried for removal smallest first. After so many failures in a row, larger ones seldom succeed."""
    trust_s: float = 900.0
    """The first trust region. A pulse that moves this far is linear to 0.2%."""
    aim_trust: float = 0.5
    """Of a thruster's range of steering: how far a pulse may be turned or offset within the first trust region."""
    stretch_ratio: float = 4.0
    """A step may change a pulse's length by this many trust regions, as the response is more linear in length."""
    max_steps: int = 12
    """Of sequential linear programming. It is a safeguard, as most searches end after two."""
    max_attempts: int = 5
    """Of adding pulses, and of restarting. Counts, and not the clock, bound the search so that results repeat."""
    max_programmes: int = 60
    """In one search. Most need under ten, and one whose rules allow no good plan would otherwise go on for minutes."""
    optimality_gap: float = 0.004
    """Of the relaxed plan's propellant. The search stops this close to the relaxed optimum."""
    restart_gap: float = 0.5
    """The same. A result further from the optimum than this comes from the wrong set of pulses."""
    max_reduced_cost: float = 0.5
    """Of an interval's cost. One that the relaxed plan finds this ineffective is left out of later steps, for speed."""


OPTIONS = PlannerOptions()
