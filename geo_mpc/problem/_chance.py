"""The chance constraint  ‖y‖ + z σ(Δv) <= limit,  in which σ includes the errors of the burns being chosen.

A cell is one block of one constraint. In each cell, at time t,

    σ² = σ_navigation² + Σ_k σ_k²,    σ_k = Σ_j sqrt(offset_k² + growth_k² (t - t_j)²) Δv_j

where j runs over the burns of thruster k that have not yet been followed by a correction. The errors of earlier burns
stop growing at the correction, and a fraction of them remains after it. One thruster's errors add linearly, because its
gain and pointing errors persist, and because splitting a burn into intervals must not hide its error.

σ is a norm of linear functions of Δv, so the constraint is a second-order cone. A linear programme approximates it by
tangent planes:  σ >= u · (σ_navigation, σ_1, σ_2, ...)  for any unit vector u.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from geo_mpc._core.arrays import Array, ranges
from geo_mpc._core.records import Records
from geo_mpc._core.solvers.terms import Terms

# A tangent plane is stored as the index of its cell, followed by the components of u.
Tangent = tuple[float, ...]


@dataclass(frozen=True)
class Impulses(Records):
    """Burns treated as instantaneous, which is how the chance constraint and the allowance model them."""

    thruster: Array
    time_s: Array
    delta_v_mps: Array

    def scaled(self, amounts: Array) -> "Impulses":
        """Multiply each impulse by its amount, and drop those whose amount is zero."""
        used = np.flatnonzero(amounts)
        return Impulses(self.thruster[used], self.time_s[used], self.delta_v_mps[used] * amounts[used])


NO_IMPULSES = Impulses(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class BurnSpans:
    """The spans of time whose burns contribute to each cell. The arrays are indexed by constraint and block."""

    since_s: Array
    """Burns from this time on are not yet corrected."""
    until_s: Array
    earlier_s: Array
    """Burns from this time to `since_s` were corrected at `corrected_s`.

    The fraction `inherited` of their error remains.
    """
    corrected_s: Array
    inherited: Array


@dataclass(frozen=True)
class BurnErrors:
    """The σ_k of each cell, as linear functions of the burns. The arrays are by constraint, block and thruster."""

    spans: BurnSpans
    offset: Array
    growth_ps: Array

    def deviations_mps(self, burns: Impulses) -> Array:
        """Each σ_k, by constraint, block and thruster."""
        cell, burn, sigma = self.pairs(np.arange(self.spans.since_s.size), burns)
        place = cell * self.offset.shape[-1] + burns.thruster[burn]
        return np.bincount(place, sigma * burns.delta_v_mps[burn], self.offset.size).reshape(self.offset.shape)

    def pairs(self, cells: Array, burns: Impulses) -> tuple[Array, Array, Array]:
        """Pair each of these cells with each burn that contributes to it.

        The result is the position in `cells`, the index of the burn, and the σ that 1 m/s of that burn causes.
        """
        spans = self.spans
        order = np.argsort(burns.time_s)
        edges_s = [spans.earlier_s.take(cells), spans.until_s.take(cells)]
        place, rank = ranges(*np.searchsorted(burns.time_s[order], edges_s))
        burn = order[rank]
        cell = cells[place]
        is_corrected = burns.time_s[burn] < spans.since_s.take(cell)
        elapsed_s = np.where(is_corrected, spans.corrected_s.take(cell), spans.until_s.take(cell)) - burns.time_s[burn]
        own = cell * self.offset.shape[-1] + burns.thruster[burn]
        sigma = np.hypot(self.offset.take(own), self.growth_ps.take(own) * elapsed_s)
        return place, burn, np.where(is_corrected, spans.inherited.take(cell) * sigma, sigma)


@dataclass(frozen=True)
class ChanceConstraint:
    """The data of the chance constraint. The arrays are indexed by constraint and block."""

    sigmas: Array
    """z, the number of standard deviations that must fit inside the limit."""
    navigation_mps: Array
    execution: BurnErrors
    parts_mps: Array
    """The sizes of the parts in which the margin z σ is given up, from the outside in.

    The innermost part is unlimited, and is not listed.
    """
    weights: Array
    """The cost of giving up 1 m/s of each part. The costs rise inward, as the probability density does."""
    tangents: dict[Tangent, None] = field(default_factory=dict, repr=False)
    """The planes found so far, in order. They hold for any burns, so every later programme starts with them."""

    TOLERANCE: ClassVar[float] = 0.03
    """The error in z σ, as a fraction, below which no plane is added.

    The stated errors are seldom known better than this.
    """

    @property
    def depends_on_burns(self) -> bool:
        return bool(self.execution.offset.any() or self.execution.growth_ps.any())

    @property
    def variables(self) -> tuple[Array, Array]:
        """The costs and upper bounds of each cell's variables: the margin that is kept, and each part given up."""
        unlimited = np.full((1, *self.sigmas.shape), np.inf)
        # Where the constraint does not apply, no row limits the margin kept. A free variable with no cost can make an
        # interior-point solver report that the problem is unbounded, so it gets a bound of its own.
        max_kept_mps = np.where(self.sigmas > 0, unlimited, 1.0)
        cost = np.concatenate([0 * self.weights[:1], self.weights])
        return cost, np.concatenate([max_kept_mps, self.parts_mps, unlimited])

    def scaled(self, kept: Array) -> "ChanceConstraint":
        """A copy with only the fraction `kept` of each margin. The outer parts are removed first."""
        count = len(self.weights)
        left = np.clip(np.arange(1, count)[:, None, None] - count * (1 - kept), 0.0, 1.0)
        return replace(self, sigmas=self.sigmas * kept, parts_mps=self.parts_mps * left)

    def components_mps(self, burns: Impulses) -> Array:
        """σ_navigation and then each σ_k, by constraint and block."""
        return np.concatenate([self.navigation_mps[..., None], self.execution.deviations_mps(burns)], axis=-1)

    def margin_mps(self, burns: Impulses) -> Array:
        """z σ, by constraint and block."""
        return self.sigmas * np.linalg.norm(self.components_mps(burns), axis=-1)

    def split_mps(self, margin_mps: Array) -> Array:
        """Divide a margin into the parts that correspond to `weights`."""
        edges_mps = np.minimum(self.parts_mps.cumsum(axis=0), margin_mps)
        return np.diff(edges_mps, axis=0, prepend=0.0, append=margin_mps[None])

    def add_tangents(self, components_mps: Array, chosen: Array) -> list[Tangent]:
        """Add the planes that touch the chosen cells' cones at these components, and return those that are new."""
        points_mps = components_mps[chosen]
        directions = points_mps / np.maximum(np.linalg.norm(points_mps, axis=1, keepdims=True), 1e-12)
        # Rounding keeps nearly equal planes from piling up. It understates σ by under 1%.
        found = zip(np.flatnonzero(chosen).tolist(), *directions.round(1).T.tolist(), strict=True)
        new = [tangent for tangent in found if tangent not in self.tangents]
        self.tangents.update(dict.fromkeys(new))
        return new

    def rows(self, tangents: list[Tangent], inputs: Impulses, base: Impulses, variables: Array) -> tuple[Terms, Array]:
        """The rows  z u · σ - margin kept - margin given up <= 0,  as terms and right-hand sides.

        The programme's first variables control the burns. `inputs` holds the impulse that one unit of each adds, and
        `base` holds the impulses when all are zero. `variables` holds the indices of the chance constraint's own
        variables.
        """
        table = np.array(tangents).reshape(-1, 2 + self.execution.offset.shape[-1])
        cells = table[:, 0].astype(int)
        lengths = np.maximum(np.linalg.norm(table[:, 1:], axis=1, keepdims=True), 1e-12)
        directions = table[:, 1:] / lengths * self.sigmas.ravel()[cells, None]
        row, burn, sigma = self.execution.pairs(cells, inputs)
        coefficients = directions[row, 1 + inputs.thruster[burn]] * sigma * inputs.delta_v_mps[burn]
        kept = abs(coefficients) > 1e-4
        own = variables.reshape(len(variables), -1)[:, cells]
        terms = Terms.of_unsorted(
            np.append(row[kept], np.indices(own.shape)[1]),
            np.append(burn[kept], own),
            np.append(coefficients[kept], -np.ones(own.shape)),
        )
        return terms, -np.vecdot(directions, self.components_mps(base).reshape(self.sigmas.size, -1)[cells])
