"""The [controller] table."""

from typing import Annotated, Literal

from pydantic import Field

from geo_mpc._core.section import AnyCase, Number, Section, Whole

_Fraction = Annotated[Number, Field(ge=0, le=1)]
_Cycle = Annotated[Whole, Field(ge=1, le=120)]
_Weight = Annotated[Number, Field(ge=1e-6, le=1e6)]


class ClassicalTuning(Section):
    trigger: Annotated[Literal["schedule", "deadband"], AnyCase] = Field(
        "schedule",
        description="Whether chemical burns follow a `schedule`, or wait until the satellite is about to leave its "
        "`deadband`.",
    )
    north_south_days: _Cycle | None = Field(
        None,
        description="The north-south cycle. The default is the longest, up to 28 days, in which the drift uses at most "
        "half of the box. For electric thrusters it is 1.",
    )
    east_west_days: _Cycle | None = Field(
        None,
        description="The east-west cycle. The default is the longest, up to 14 days, in which the longitude's parabola "
        "uses at most a quarter of the box. For electric thrusters it is 1.",
    )
    overshoot: _Fraction = Field(
        0.98, description="With the `deadband` trigger, how far toward the opposite edge to aim (Shah 1997)."
    )


class LosaTuning(Section):
    pulses: Annotated[Literal["switching", "barycentre"], AnyCase] = Field(
        "switching",
        description="How a day's thrust becomes pulses: by optimal `switching` times, or with each thruster's impulse "
        "at its `barycentre`.",
    )
    step_days: Annotated[Number, Field(ge=0.005, le=0.1)] | None = Field(
        None,
        description="The time step. The default is 0.02; or 0.01 for a horizon of up to 1 day, and 0.04 for one of "
        "over 5.",
    )
    narrowing: _Fraction = Field(
        0.5, description="The fraction by which the box narrows, at a steady rate, over the length of the horizon."
    )


class LqrTuning(Section):
    position_weight: _Weight | None = Field(
        None,
        description="The weight of position in Q, with time in days and R = I. Losa (2007) uses 100. The default is "
        "the smallest multiple of that which keeps the linear model inside the box.",
    )
    velocity_weight: _Weight | None = Field(
        None,
        description="The weight of velocity in Q. If only one weight is given, the velocity weight is a tenth of the "
        "position weight.",
    )


class LyapunovTuning(Section):
    gain_per_day: Number = Field(0.1, ge=1e-3, le=10, description="The rate at which an element is made to decay.")
    deadband: _Fraction = Field(
        0.7, description="The fraction of each element's limit within which it is not corrected."
    )


class FlatnessTuning(Section):
    knots_per_day: Whole = Field(12, ge=6, le=24, description="The number of spline pieces in a day.")
    narrowing: _Fraction = Field(
        0.5, description="The fraction by which the box narrows, at a steady rate, over the length of the horizon."
    )


class Tuning(Section):
    """Every key is optional. One that is left out is chosen to suit the scenario."""

    method: Annotated[Literal["mpc", "losa", "classical", "lqr", "lyapunov", "flatness"], AnyCase] = Field(
        "mpc", description="The controller. The methods other than `mpc` are baselines for comparison."
    )
    model: Annotated[Literal["equinoctial", "cw"], AnyCase] = Field(
        "equinoctial", description="The linear model: in equinoctial elements, or Clohessy-Wiltshire."
    )
    horizon: Annotated[Literal["receding", "fixed"], AnyCase] = Field(
        "receding",
        description="With a `receding` horizon, a new plan is made before the old one ends. With a `fixed` horizon, "
        "each plan is executed in full.",
    )
    objective: Annotated[Literal["fuel", "energy"], AnyCase] = Field(
        "fuel", description="What the MPC minimises: propellant, or the integral of acceleration squared."
    )
    horizon_days: Annotated[Number, Field(ge=0.25, le=30)] | None = Field(
        None,
        description="The length of the short horizon. The default is `replan_days` + 1.5, or `replan_days` for a "
        "`fixed` horizon. It is extended across days on which thrusters may not fire.",
    )
    replan_days: Annotated[Number, Field(ge=0.25, le=30)] | None = Field(
        None,
        description="The time between plans. It never exceeds the horizon, and is extended in the same way. The "
        "default is 7, or 4 if the horizon is `fixed` or a half-width is under 0.02°. A new plan is made earlier if an "
        "orbit estimate shows that the current one has lost too much of its margin.",
    )
    lookahead_days: Number = Field(
        400.0, ge=0, le=800, description="The length of the long horizon. A value of 0 disables it."
    )
    slot_s: Number = Field(
        1800.0, ge=300, le=7200, description="The length of a control interval in the short horizon."
    )
    margin: Annotated[Number, Field(ge=0, le=0.9)] | None = Field(
        None,
        description="The safety margin, as a fraction of the box. By default, the margins are computed from `[errors]` "
        "and `risk`.",
    )
    risk: Number = Field(
        0.01,
        ge=1e-6,
        le=0.5,
        description="The accepted probability that errors take the satellite beyond a limit in one year. It determines "
        "the margins. It is scaled to the length of a run for comparison with `exit_probability`.",
    )
    start_price_mps: Annotated[Number, Field(ge=0, le=1)] | None = Field(
        None,
        description="The penalty for each thruster start: the delta-v that is worth spending to avoid one burn. The "
        "default is 0.004 for a chemical thruster and 0.001 for an electric one. A value of 0 removes the penalty.",
    )
    filter: bool = Field(
        True,
        description="Whether a Kalman filter combines the orbit estimates, calibrates the thrusters and detects "
        "faults. With `false`, each orbit estimate is used as it is.",
    )
    solver: Annotated[Literal["direct", "cvxpy"], AnyCase] = Field(
        "direct", description="Whether the solvers are called directly, or through cvxpy, which is slower."
    )
    classical: ClassicalTuning = Field(ClassicalTuning(), description="The tuning of the method `classical`.")
    losa: LosaTuning = Field(LosaTuning(), description="The tuning of the method `losa`.")
    lqr: LqrTuning = Field(LqrTuning(), description="The tuning of the method `lqr`.")
    lyapunov: LyapunovTuning = Field(LyapunovTuning(), description="The tuning of the method `lyapunov`.")
    flatness: FlatnessTuning = Field(FlatnessTuning(), description="The tuning of the method `flatness`.")
