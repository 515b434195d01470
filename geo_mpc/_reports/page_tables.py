"""Fits a table to the width of a page, so that no report scrolls sideways on a screen or is cut off in print."""

from collections.abc import Mapping, Sequence
from typing import Any

from geo_mpc._core.markup import Link, table_part

_PAGE_PX = 950  # A window of 1,000 px, less its scroll bar and the page's padding. In print, relatively more fits.
# The styles of page.html, from the roomiest: the size of the font, and the padding of a cell, in pixels.
_STYLES_PX = {"normal": (14.4, 22.4), "close": (13.6, 12.8), "tight": (12.0, 9.6)}
# Widths in DejaVu Sans, which is the widest of the usual system fonts.
_NARROW = frozenset(" .,:;-()/'iljtfr°\N{NO-BREAK SPACE}")
_NARROW_EM = 0.38
_USUAL_EM = 0.64
_BOLD_RATIO = 1.11
_MAX_WORD_EM = 22.0  # A longer word, such as a path, may be broken at any letter.
Table = dict[str, Any]


def fitted_tables(
    columns: Mapping[str, Any], max_rows: int | None = None, *, close: bool = False, totals: Sequence[int] = ()
) -> list[Table]:
    """One table, in a smaller font if necessary. Columns that still do not fit go below, after the first one again."""
    whole = table_part(columns, max_rows)
    count = len(whole["names"])
    words_em = [_longest_word_em(whole, k) for k in range(count)]
    breakable = [
        width > _MAX_WORD_EM and not numeric for width, numeric in zip(words_em, whole["numeric"], strict=True)
    ]
    widths_em = [_MAX_WORD_EM if may_break else width for width, may_break in zip(words_em, breakable, strict=True)]

    def fits(chosen: Sequence[int], style: str) -> bool:
        font_px, padding_px = _STYLES_PX[style]
        return sum(font_px * widths_em[k] + padding_px for k in chosen) <= _PAGE_PX

    styles = ["close", "tight"] if close else ["normal", "close", "tight"]
    style = next((style for style in styles if fits(range(count), style)), "tight")
    blocks = [list(range(min(count, 2)))]
    for k in range(2, count):
        if not fits([*blocks[-1], k], style):
            blocks.append([0])
        blocks[-1].append(k)
    by_column = {"names": whole["names"], "numeric": whole["numeric"], "breakable": breakable}
    shared = {"length": whole["length"], "style": style, "totals": [row % whole["length"] for row in totals]}
    return [
        shared
        | {key: [values[k] for k in block] for key, values in by_column.items()}
        | {"is_continued": block is not blocks[0]}
        | {"rows": [[row[k] for k in block] for row in whole["rows"]]}
        for block in blocks
    ]


def _longest_word_em(table: Table, k: int) -> float:
    """The width below which a column cannot shrink. Text wraps at spaces, but a number never does."""
    cells = {row[k].text if isinstance(row[k], Link) else row[k] for row in table["rows"]}
    words = cells if table["numeric"][k] else {word for cell in cells for word in cell.split(" ")}
    heading_em = _BOLD_RATIO * max(map(_width_em, str(table["names"][k]).split(" ")))
    return max([heading_em, *map(_width_em, words)])


def _width_em(text: str) -> float:
    return sum(_NARROW_EM if character in _NARROW else _USUAL_EM for character in text)
