"""Every tuning value of the planner, with its unit and the reason for it.

Lengths and angles are expressed in m/s, by multiplying each dimensionless offset by the orbital speed. A box of ±0.05°
is then ±2.7 m/s. A weight is a cost, in m/s of delta-v, for each m/s of the quantity that it penalises.
"""

from dataclasses import dataclass

from geo_mpc._core.constants import DAY_S, HOUR_S


@dataclass(frozen=True)
class PlannerOptions:
    # Margins

    model_margin_fraction: float = 0.002
    """The margin for model error, as a fraction of the limit. The error of linearisation grows with the box."""
    model_margin_m: float = 2.5
    """A fixed addition to that margin, in metres.

    It covers the motion between two nodes, which does not shrink with the box.
    """
    reserve_fraction: float = 0.01
    """The reserve, as a fraction of the limit.

    It applies from the time of the next plan onward, so that the next plan does not start on the limit.
    """
    max_reserve_mps: float = 0.1
    """The largest reserve, in m/s, which is about 0.002°.

    The figure of eight may nearly fill a wide box, and a full reserve would then be expensive.
    """
    max_margin_fraction: float = 0.3
    """The largest margin for missed burns, as a fraction of the limit.

    A larger one would be expensive. It also caps the whole margin for errors while the burn cycle is being chosen.
    """
    wheel_margin_fraction: float = 0.07
    """The margin for model error in the wheels' momentum, as a fraction of their capacity.

    It can be generous, because unloading is cheap and a coarse limit is much quicker to solve.
    """

    # Lexicographic optimisation

    margin_weight: float = 3.0
    """The cost of giving up 1 m/s of margin in one block.

    Efficient thrust moves the orbit by 1 m/s for less than this, so the margin is kept wherever such thrust can keep
    it.
    """
    risk_ratios: tuple[float, ...] = (1.0, 2.0, 4.0, 8.0)
    """The multiples of `margin_weight` for each quarter of the margin for errors, outermost first.

    Because the weights rise, a shortfall is spread over many blocks rather than concentrated in one.
    """
    violation_weight: float = 300.0
    """The cost of violating a limit by 1 m/s in one block.

    It exceeds any ordinary Lagrange multiplier, so a single solve usually settles every lexicographic stage.
    """
    allowance_ratio: float = 1.25
    """The ratio of a plan's delta-v allowance to its expected delta-v.

    The flight rules add less than this to the delta-v of a relaxed plan.
    """
    allowance_mps: float = 0.2
    """A fixed addition to each allowance, in m/s. It is about one pair of east-west corrections."""
    risk_allowance_mps: float = 0.5
    """A further addition, in m/s, that a reference may use if it then meets the stated risk.

    This pays for eccentricity control.
    """
    allowance_span_s: float = 30 * DAY_S
    """The time, in seconds, for which a new reference is limited by the delta-v of the one that it replaces.

    It spans two fortnightly burn windows.
    """
    in_plane_fraction: float = 0.2
    """The largest ordinary ratio of east-west delta-v, eccentricity control included, to north-south delta-v."""
    relaxation_ratio: float = 1.1
    """The ratio of the violation that a relaxed limit admits to the smallest possible violation.

    Removing the last tenth would take most of the allowance.
    """
    return_s: float = 3 * DAY_S
    """The delay, in seconds, that is accepted in a return to the box.

    The delta-v of a return is inversely proportional to its duration, so a short delay saves much of it.
    """
    min_return_saving_mps: float = 0.05
    """The delta-v, in m/s, that this delay must save.

    Otherwise only one day of delay is accepted. The value is small because the long horizon's coarse steps understate
    the saving.
    """

    # The long horizon

    narrow_mps: float = 1.05
    """The half-width, in m/s, below which a box counts as narrow.

    It is just under 0.02°. In a narrow box the motion within a day decides the cost, so the steps and the plans are
    shorter.
    """
    short_lookahead_s: float = 120 * DAY_S
    """The look-ahead, in seconds, of a reference that will soon be replaced.

    A longer one would waste time, and PIQP fails on a long runaway drift.
    """
    used_fraction: float = 0.7
    """The fraction of a reference that is used, if it ends before the mission does.

    The remainder is discarded, because there the reference coasts to the edge of the box.
    """
    max_linearisations: int = 3
    """The largest number of linearisations of one problem.

    Each squares the relative error, so a third is needed only for a long relocation.
    """
    linear_range: float = 0.003
    """The deviation in inclination, eccentricity or longitude, in radians, up to which a linearisation is trusted.

    The terms of second order then reach 1% of a typical box.
    """
    centring_fraction: float = 0.7
    """The outer fraction of the longitude box that is lightly penalised.

    Among plans of equal cost, one that stays near the centre recovers best from a failure.
    """
    centring_weight: float = 2e-3
    """The cost of entering that outer part by 1 m/s for one day. It is so small that it only breaks ties."""

    # The burn cycle

    periods_days: tuple[int, ...] = (1, 2, 4, 7, 10, 14, 28, 56)
    """The candidate periods of the burn cycle, in days.

    The cost varies little with the period, so a coarse list finds nearly the best one in few solves.
    """
    fine_periods_days: tuple[int, ...] = (1, 2, 3, 5, 7, 10, 14, 21, 28, 35, 42, 56, 70)
    """The candidate periods, in days, if the minimum impulse bit is large.

    The list is finer, because each burn must then come when about that much delta-v is due.
    """
    large_impulse_mps: float = 0.02
    """The minimum impulse bit, in m/s, that counts as large. It is much of a fortnight's east-west delta-v."""
    usual_period_days: int = 14
    """The period, in days, at which the search starts for chemical thrusters.

    Operators' cycles are usually about this long.
    """
    starts_per_burn_day: float = 2.0
    """The number of starts assumed for a thruster on each day that it fires.

    A day's delta-v is often split between two pulses, half an orbit apart, to control the eccentricity.
    """
    long_wait_s: float = 1.5 * DAY_S
    """The wait between burn windows, in seconds, beyond which a thruster is treated as being on a calendar.

    A longer wait means that it misses a whole day.
    """

    # The short horizon

    replan_days: float = 7.0
    """The time between plans, in days.

    The linear model's error stays within its margin for about this long, and longer plans need fewer starts.
    """
    narrow_replan_days: float = 4.0
    """The time between plans in a narrow box, in days.

    It is shorter because the margin is smaller and the programmes are slower to solve.
    """
    wheel_replan_days: float = 2.0
    """The length of a plan when there are wheels and errors, in days.

    Each measurement of the momentum then replaces the plan, so a longer one would only take longer to compute.
    """
    tail_days: float = 1.5
    """The extension of the horizon beyond the next plan, in days.

    The terminal cost then acts mainly on burns that will not be executed.
    """
    node_s: float = 1200.0
    """The spacing of the constraint nodes, in seconds.

    A daily oscillation peaks at most 0.1% above nodes this far apart, and 0.4% above nodes twice as far apart.
    """
    narrow_node_s: float = 900.0
    """The spacing of the nodes in a narrow box, in seconds, where frequent burns bend the trajectory more.

    With this value, the nodes fall on the edges and the middles of the control intervals.
    """
    block_s: float = 6 * HOUR_S
    """The length of a block, in seconds.

    It is shorter than the half-day between the peaks of a daily oscillation. Pulses are also placed for one block
    beyond the next plan.
    """
    max_blocks: int = 40
    """The largest number of blocks.

    A horizon that spans a long coast has longer blocks, which keeps its programme small.
    """
    terminal_near_weight: float = 0.02
    """The terminal weight near the reference, as a fraction of the cost of correcting the error.

    It need only outweigh the error of the costates.
    """
    terminal_far_weight: float = 0.3
    """The terminal weight far from the reference, as the same fraction.

    It is higher because the costates are a linearisation, and would understate the cost there.
    """
    terminal_band_fraction: float = 0.03
    """The distance from the reference, as a fraction of the box, within which `terminal_near_weight` applies."""
    pace_weight: float = 0.005
    """The weight on the inclination's deviation from the reference at the time of the next plan.

    Without it, burns that cost the same on any day would always be postponed.
    """
    eccentricity_pace_weight: float = 1.0
    """The corresponding weight on eccentricity, which applies if errors are large.

    It must be higher, because a postponed burn appears to have no execution error.
    """
    max_checks: int = 4
    """The largest number of attempts to make a plan that satisfies the nonlinear check.

    Feeding back the nonlinear error nearly always succeeds at the second attempt.
    """
    wheel_fill_s: float = 1800.0
    """The shortest time, in seconds, in which steering may fill the wheels in a relaxed plan.

    Stronger steering would help only a mixture of directions, which a single burn cannot fly.
    """

    # The pulse search

    merge_gap_s: float = 2 * HOUR_S
    """The gap, in seconds, within which thrust is merged into one pulse.

    Merging loses about 1% of the thrust's effect, which is less than the cost of a start.
    """
    max_shift_s: float = 4 * HOUR_S
    """The furthest that a pulse may be moved, in seconds.

    At 60° of the orbit it has lost half of its effect, so it is dropped instead.
    """
    max_failed_eliminations: int = 2
    """The number of consecutive failures after which no more burns are tried for removal.

    Burns are tried smallest first, and after this many failures a larger one can seldom be removed.
    """
    trust_s: float = 900.0
    """The initial trust region, in seconds. The response of a pulse that moves this far is linear to 0.2%."""
    aim_trust: float = 0.5
    """The initial trust region for turning or offsetting a pulse, as a fraction of its thruster's steering range."""
    stretch_ratio: float = 4.0
    """The ratio of the trust region for a pulse's length to that for its time.

    It exceeds one because the response is more nearly linear in the length.
    """
    max_steps: int = 12
    """The largest number of steps of sequential linear programming. It is a safeguard: most searches take two."""
    max_attempts: int = 5
    """The largest number of attempts to add pulses, and also of restarts.

    The search is limited by counts, and not by the clock, so that results are repeatable.
    """
    max_programmes: int = 60
    """The largest number of programmes solved in one search.

    Most searches need under ten, but one whose rules allow no good plan would otherwise run for minutes.
    """
    optimality_gap: float = 0.004
    """The gap to the relaxed optimum at which the search stops, as a fraction of the relaxed plan's propellant."""
    restart_gap: float = 0.5
    """The gap, as the same fraction, beyond which the search restarts.

    A result so far from the optimum comes from the wrong set of pulses.
    """
    max_reduced_cost: float = 0.5
    """The largest reduced cost of an interval that later steps still consider, as a fraction of its cost.

    Intervals that the relaxed plan finds less effective than this are left out, for speed.
    """


OPTIONS = PlannerOptions()
