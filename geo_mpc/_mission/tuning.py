"""The [controller] table."""

from typing import Annotated, Literal

from pydantic import Field

from geo_mpc._base.section import AnyCase, Number, Section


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
