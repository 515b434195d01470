"""Self-contained HTML pages, with the verdict first."""

import base64
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias
from urllib.parse import quote

from geo_mpc._core.markup import Link, facts_part, render, table_part
from geo_mpc._reports.charts.chart import Chart
from geo_mpc._reports.charts.svg import svg
from geo_mpc._reports.page_tables import fitted_tables
from geo_mpc._reports.words import software_version

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_ROWS = 500
Content: TypeAlias = "Figure | Mapping[str, Any] | Listing | SignOff | Facts | Chart | str"
Part: TypeAlias = "tuple[str, Content]"


@dataclass(frozen=True)
class Facts:
    """Labels, each with a line of text."""

    lines: Mapping[str, str]


@dataclass(frozen=True)
class Listing:
    """A table that always shows every row."""

    columns: Mapping[str, Any]
    totals: Sequence[int] = ()
    """The rows to mark as totals. Negative numbers count from the end."""
    close: bool = True
    """Whether to use a smaller font and the page's full width."""


@dataclass(frozen=True)
class SignOff:
    """A line for each role, with room for a name, a signature and a date."""

    roles: Sequence[str]


@dataclass(frozen=True)
class Links:
    """Makes links to the runs within `folder`, for a page that is written in `page_folder`."""

    folder: Path
    page_folder: Path

    def to_run(self, text: str, place: str | None) -> Link | str:
        """A link to the run's report, or else to its folder. If the run was not kept, only the text is returned."""
        target = (self.folder / (place or "")).resolve()
        if not place or not target.is_dir():
            return text
        if (target / "report.html").is_file():
            target /= "report.html"
        try:
            address = quote(os.fsencode(Path(os.path.relpath(target, self.page_folder.resolve())).as_posix()))
        except ValueError:  # On Windows, there is no relative path to another drive.
            address = target.as_uri()
        return Link(text, f"{address}/" if target.is_dir() else address)


def page(
    title: str, verdict: str, ok: bool, parts: Sequence[Part], *, subtitle: str = "", caution: bool = False
) -> str:
    """A page of figures, tables (as columns) and paragraphs. A part with no heading continues the previous section.

    The verdict is red if not `ok`, amber if `ok` with `caution`, and otherwise green.
    """
    return render(
        Path(__file__).with_name("templates") / "page.html",
        title=title,
        subtitle=subtitle,
        verdict=verdict,
        tone=tone(ok, caution),
        parts=[
            {"heading": heading if k == 0 else "", **block}
            for heading, content in parts
            for k, block in enumerate(template_blocks(content))
        ],
        version=software_version(),
        # HTML escapes do not work inside a style sheet, so each character is written as its code point.
        running_title="".join(f"\\{ord(character):06x}" for character in title[:90]),
    )


def tone(ok: bool, caution: bool) -> str:
    if not ok:
        return "bad"
    return "caution" if caution else "ok"


def template_blocks(content: Content) -> list[dict[str, Any]]:
    """The values that a template needs to show one part. Only a wide table gives more than one block."""
    if isinstance(content, str):
        return [{"text": content}]
    if isinstance(content, Facts):
        return [facts_part(content.lines)]
    if isinstance(content, Chart):
        return [{"svg": svg(content)}]
    if isinstance(content, SignOff):
        blank = [""] * len(content.roles)
        columns = {"Role": content.roles, "Name": blank, "Signature": blank, "Date and time (UTC)": blank}
        return [table_part(columns) | {"signatures": True}]
    if isinstance(content, Listing):
        return fitted_tables(content.columns, close=content.close, totals=content.totals)
    if isinstance(content, Mapping):
        return fitted_tables(content, _MAX_ROWS)
    from geo_mpc._reports.plots.style import png

    return [{"image": base64.b64encode(png(content, dpi=128)).decode("ascii")}]


def under_headings(columns: Mapping[str, Any], **headings: str) -> dict[str, Any]:
    return {heading: columns[key] for key, heading in headings.items()}
