"""The [controller] table."""

from typing import Annotated, Literal

from pydantic import Field

from geo_mpc._base.section import AnyCase, Number, Section, Whole

_Fraction = Annotated[Number, Field(ge=0, le=1)]
_Cycle = Annotated[Whole, Field(ge=1, le=120)]
_Weight = Annotated[Number, Field(ge=1e-6, le=1e6)]


class ClassicalTuning(Section):
    trigger: Annotated[Literal["schedule", "deadband"], AnyCase] = "schedule"
    north_south_days: _Cycle | None = None
    east_west_days: _Cycle | None = None
    overshoot: _Fraction = 0.98


class LosaTuning(Section):
    pulses: Annotated[Literal["switching", "barycentre"], AnyCase] = "switching"
    step_days: Annotated[Number, Field(ge=0.005, le=0.1)] | None = None
    narrowing: _Fraction = 0.5


class LqrTuning(Section):
    position_weight: _Weight | None = None
    velocity_weight: _Weight | None = None


class LyapunovTuning(Section):
    gain_per_day: Number = Field(0.1, ge=1e-3, le=10)
    deadband: _Fraction = 0.7


class FlatnessTuning(Section):
    knots_per_day: Whole = Field(12, ge=6, le=24)
    narrowing: _Fraction = 0.5


class Tuning(Section):
    """Every key is optional. One that is left out is chosen to suit the scenario."""

    method: Annotated[Literal["mpc", "losa", "classical", "lqr", "lyapunov", "flatness"], AnyCase] = "mpc"
    model: Annotated[Literal["equinoctial", "cw"], AnyCase] = "equinoctial"
    horizon: Annotated[Literal["receding", "fixed"], AnyCase] = "receding"
    objective: Annotated[Literal["fuel", "energy"], AnyCase] = "fuel"
    horizon_days: Annotated[Number, Field(ge=0.25, le=30)] | None = None
    replan_days: Annotated[Number, Field(ge=0.25, le=30)] | None = None
    lookahead_days: Number = Field(400.0, ge=0, le=800)
    slot_s: Number = Field(1800.0, ge=300, le=7200)
    margin: Annotated[Number, Field(ge=0, le=0.9)] | None = None
    solver: Annotated[Literal["direct", "cvxpy"], AnyCase] = "direct"
    classical: ClassicalTuning = ClassicalTuning()
    losa: LosaTuning = LosaTuning()
    lqr: LqrTuning = LqrTuning()
    lyapunov: LyapunovTuning = LyapunovTuning()
    flatness: FlatnessTuning = FlatnessTuning()
