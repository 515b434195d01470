"""Self-contained HTML pages, with the verdict first."""

import base64
import math
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import islice
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from geo_mpc._loop.flight import Flight
from geo_mpc._loop.verdict import Verdict
from geo_mpc._output import facts

if TYPE_CHECKING:
    from jinja2 import Template
    from matplotlib.figure import Figure

Part: TypeAlias = "tuple[str, Figure | Mapping[str, Any] | str]"
_MOST_ROWS = 500
_CIRCLES = (
    "Dashed lines are limits. A circle is the size at which that vector's daily swing alone would fill the box, "
    "or the scenario's own limit if that is tighter."
)


def page(title: str, verdict: str, ok: bool, parts: Sequence[Part]) -> str:
    """A page of figures, tables (as columns) and paragraphs. A part with no heading continues the one before."""
    shown = [{"heading": heading, **_content(content)} for heading, content in parts]
    return _template("page").render(title=title, verdict=verdict, ok=ok, parts=shown)


def run_report(flight: Flight, verdict: Verdict, summary: Mapping[str, Any]) -> str:
    import matplotlib

    from geo_mpc._output.plots import figures

    # A report looks the same whatever style its author has set for other plots.
    with matplotlib.rc_context({k: v for k, v in matplotlib.rcParamsDefault.items() if not k.startswith("backend")}):
        parts: list[Part] = [("", facts.results(flight, summary))]
        if verdict.excursions:
            parts.append(("Exits from the box", facts.excursions(flight, verdict)))
        if verdict.violations:
            parts.append(("Broken rules", facts.violations(flight, verdict)))
        parts += [("Position", figures.longitude_and_latitude(flight)), ("", figures.box_and_vectors(flight))]
        parts.append(("", _CIRCLES))
        if flight.burns:
            parts += [("Thrust", figures.thrust_and_propellant(flight)), ("", facts.thrusters(flight, summary))]
            parts.append(("Firings around the orbit", figures.firing_map(flight)))
        parts.append(("Scenario", facts.setting(flight, summary)))
        return page(summary["name"], summary["verdict"], summary["in_box"] and summary["rules_kept"], parts)


def run_card(flight: Flight, summary: Mapping[str, Any]) -> str:
    """A fragment for Jupyter: the verdict, the results and the thrusters' shares."""
    tables = [facts.results(flight, summary), *([facts.thrusters(flight, summary)] if flight.burns else [])]
    return _template("card").render(
        title=summary["name"],
        verdict=summary["verdict"],
        ok=summary["in_box"] and summary["rules_kept"],
        parts=[_content(table) for table in tables],
    )


@cache
def _template(name: str) -> "Template":
    from jinja2 import Environment, FileSystemLoader

    loader = FileSystemLoader(Path(__file__).with_name("templates"))
    return Environment(loader=loader, autoescape=True, trim_blocks=True).get_template(f"{name}.html")


def _content(content: "Figure | Mapping[str, Any] | str") -> dict[str, Any]:
    if isinstance(content, str):
        return {"text": content}
    if isinstance(content, Mapping):
        columns = [list(islice(column, _MOST_ROWS)) for column in content.values()]
        return {
            "names": list(content),
            "numeric": [any(map(_is_number, column)) for column in columns],
            "rows": list(zip(*map(_cells, columns), strict=True)),
            "length": max(map(len, content.values()), default=0),
        }
    from geo_mpc._output.plots.style import png

    return {"image": base64.b64encode(png(content, dpi=128)).decode("ascii")}


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def _cells(column: Sequence[Any]) -> list[str]:
    """A column as text. Its numbers share their decimals, so that they line up."""
    sizes = [abs(value) for value in column if _is_number(value) and 0 < abs(value) < math.inf]
    decimals = 0
    if sizes:
        decimals = max(3 - math.floor(math.log10(max(sizes))), 1 - math.floor(math.log10(min(sizes))), 0)
        while decimals and all(round(size, decimals - 1) == size for size in sizes):
            decimals -= 1

    def cell(value: Any) -> str:
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if isinstance(value, Integral):
            return str(value)
        if _is_number(value):
            return f"{value:.{decimals}f}" if decimals <= 6 else f"{value:.4g}"
        return "–" if value is None or isinstance(value, Real) else str(value)

    return [cell(value) for value in column]
