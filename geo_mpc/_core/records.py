"""A table that is held as one array for each column."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from geo_mpc._core.arrays import Array


@dataclass(frozen=True)
class Records:
    """The base of dataclasses whose fields all have one row for each record. A field may be such a table itself."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, chosen: Array) -> Self:
        return type(self)(*(column[chosen] for column in vars(self).values()))

    def __add__(self, other: Self) -> Self:
        """These records, followed by the other's."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(a + b if isinstance(a, Records) else np.concatenate([a, b]) for a, b in pairs))
