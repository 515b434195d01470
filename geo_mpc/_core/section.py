"""The base class and value types for the tables of a user's TOML file."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field


def _reject_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("true or false is not a number. Give a number.")
    return value


Number = Annotated[float, BeforeValidator(_reject_boolean)]
NumberOrInfinity = Annotated[float, Field(allow_inf_nan=True), BeforeValidator(_reject_boolean)]
Whole = Annotated[int, BeforeValidator(_reject_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Vector = tuple[Number, Number, Number]
# Annotate a Literal of lower-case words with this to accept them in any letter case.
AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)


class Section(BaseModel):
    """An immutable TOML table that rejects unknown keys, NaN and infinity."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, str_strip_whitespace=True, coerce_numbers_to_str=True
    )
