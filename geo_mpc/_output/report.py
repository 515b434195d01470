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

if TYPE_CHECKING:
    from jinja2 import Template
    from matplotlib.figure import Figure

Part: TypeAlias = "tuple[str, Figure | Mapping[str, Any] | str]"
_MOST_ROWS = 500


def page(title: str, verdict: str, ok: bool, parts: Sequence[Part]) -> str:
    """A page of figures, tables (as columns) and paragraphs. A part with no heading continues the one before."""
    shown = [{"heading": heading, **_content(content)} for heading, content in parts]
    return _template().render(title=title, verdict=verdict, ok=ok, parts=shown)


def run_report(flight: Flight, verdict: Verdict, summary: Mapping[str, Any]) -> str:
    ok = summary["in_box"] and summary["rules_kept"]
    return page(
        summary["name"],
        summary["verdict"],
        ok,
        [("Summary", {k: [summary[k]] for k in ("days", "delta_v_mps", "propellant_kg")})],
    )


@cache
def _template() -> "Template":
    from jinja2 import Template

    source = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    return Template(source, autoescape=True, trim_blocks=True, keep_trailing_newline=True)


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

    return {"image": base64.b64encode(png(content, dpi=140)).decode("ascii")}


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
