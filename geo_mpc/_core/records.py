"""A table that is held as one array for each column."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from geo_mpc._core.arrays import Array


@dataclass(frozen=True)
class Records:
    """The base of dataclasses whose fields all have one row for each record. A field may be such a table itself."""

    def __len__(self) -> int:
        return len(self._columns()[0])

    def __getitem__(self, chosen: Array) -> Self:
        return type(self)(*(column[chosen] for column in self._columns()))

    def __add__(self, other: Self) -> Self:
        """These records, followed by the other's."""
        pairs = zip(self._columns(), other._columns(), strict=True)
        return type(self)(*(a + b if isinstance(a, Records) else np.concatenate([a, b]) for a, b in pairs))

    def _columns(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]
