"""The parts of a chart. Panels are placed in inches from its top left corner, and marks in their panel's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from numpy.typing import ArrayLike

from geo_mpc._core.arrays import Array
from geo_mpc._reports.palette import BAD, INK

WIDTH_IN = 10.0
LEFT_IN = 1.1
FULL_IN = 8.0
SMALL_PT = 8.5
LABEL_PT = 9.5
TICK_STEPS = (1, 2, 2.5, 5, 10)
DASHES = {"solid": (), "dashed": (5, 3), "dotted": (1, 2)}  # In widths of the line.
Symbol = Literal["dot", "ring", "cross", "triangle", "diamond"]


@dataclass(frozen=True)
class Line:
    """A line, with a gap at each NaN."""

    x: ArrayLike
    y: ArrayLike
    colour: str
    width_pt: float = 1.0
    alpha: float = 1.0
    style: str = "solid"
    dots: bool = False
    """Whether an isolated point is drawn."""
    label: str = ""


@dataclass(frozen=True)
class Band:
    """The area between two lines. It has a gap where `low` is NaN."""

    x: Array
    low: Array
    high: Array
    colour: str
    edge_pt: float = 0.0
    alpha: float = 1.0
    label: str = ""


@dataclass(frozen=True)
class Bars:
    sides: ArrayLike
    """Rows of the minimum and maximum x, and the minimum and maximum y."""
    colour: str
    alpha: float = 1.0
    label: str = ""


@dataclass(frozen=True)
class Points:
    x: ArrayLike
    y: ArrayLike
    colour: str
    symbol: Symbol
    label: str = ""


@dataclass(frozen=True)
class Trail:
    """A line in pieces, each with its own colour. A piece has rows of x and y."""

    pieces: Sequence[Array]
    colours: Sequence[str]
    width_pt: float


@dataclass(frozen=True)
class LimitCircle:
    """A circle about the origin, for a panel whose axes have the same scale."""

    radius: float


@dataclass(frozen=True)
class Note:
    """Text to the right of a point, or centred on it. It may lie outside the panel."""

    x: float
    y: float
    text: str
    colour: str = INK
    centred: bool = False


Keyed = Line | Band | Bars | Points
Mark = Keyed | Trail | LimitCircle | Note


@dataclass
class Axis:
    ends: tuple[float, float] = (0.0, 1.0)
    """From left to right, or from bottom to top."""
    label: str = ""
    ticks: Mapping[float, str] | None = None
    """The default is round numbers, with at most `max_steps` steps between the ends."""
    max_steps: int = 5
    numbered: bool = True
    grid: bool = True
    on_right: bool = False


@dataclass
class Panel:
    """Marks are drawn in order, and those with a label have a legend above the panel."""

    top_in: float
    height_in: float
    left_in: float
    width_in: float
    x: Axis = field(default_factory=Axis)
    y: Axis = field(default_factory=Axis)
    caption: str = ""
    marks: list[Mark] = field(default_factory=list)
    key_columns: int = 10

    def add(self, *marks: Mark) -> None:
        self.marks += marks

    @property
    def key(self) -> list[Keyed]:
        return [mark for mark in self.marks if isinstance(mark, Keyed) and mark.label]


@dataclass
class Chart:
    height_in: float
    description: str
    """The alternative text, for screen readers."""
    panels: list[Panel] = field(default_factory=list)

    def panel(self, top_in: float, height_in: float, left_in: float = LEFT_IN, width_in: float = FULL_IN) -> Panel:
        self.panels.append(Panel(top_in, height_in, left_in, width_in))
        return self.panels[-1]


def limit_line(x: ArrayLike, y: ArrayLike, label: str = "") -> Line:
    return Line(x, y, BAD, style="dashed", label=label)
