"""What geo_mpc raises and warns of."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A scenario, file or argument cannot be used. The message names the cause and the mend."""


class SolverError(RuntimeError):
    """An optimiser gave no usable answer. This is never taken for a decision to coast."""


class GeoMpcWarning(UserWarning):
    """The result stands, but rests on an assumption that the user should know of."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists some."""
    by_case = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_case, n=1)
    if nearest:
        return f"Did you mean {by_case[nearest[0]]!r}?"
    listed = list(by_case.values())
    if not listed:
        return "There is none to choose from."
    return f"Choose from: {', '.join(listed[:16])}{', ...' if len(listed) > 16 else ''}."
