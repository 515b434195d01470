"""The exceptions and warnings of geo_mpc."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A scenario, file or argument cannot be used. The message names the cause and the fix.

    It is a `ValueError`. Where possible, it is raised before any long computation starts. The `geo-mpc` command
    prints the message and exits with status 2.

    Examples
    --------
    >>> import geo_mpc
    >>> try:
    ...     geo_mpc.load_scenario("electric", {"spacecraft.mas_kg": 3000})
    ... except geo_mpc.InputError as error:
    ...     print(error)
    electric.toml: spacecraft.mas_kg: unknown key. Did you mean 'mass_kg'?
    """


class SolverError(RuntimeError):
    """An optimiser returned no usable solution. Such a failure is never treated as a decision to coast.

    It is a `RuntimeError`, and the `geo-mpc` command exits with status 3. A study does not raise it, but records the
    message in the `error` column of the run that failed. It is not raised when the satellite cannot be kept inside
    its box. That outcome is reported by the `ok` attribute of the result.

    Examples
    --------
    >>> import geo_mpc
    >>> scenario = geo_mpc.load_scenario("electric", {"mission.days": 2})
    >>> try:
    ...     print(geo_mpc.simulate(scenario).ok)
    ... except geo_mpc.SolverError as error:
    ...     print("No plan:", error)
    True
    """


class GeoMpcWarning(UserWarning):
    """The result is valid, but depends on an assumption that the user should know about.

    It is a `UserWarning`, so the `warnings` module can silence it or turn it into an error. The `geo-mpc` command
    prints each warning once, as a note on stderr.

    Examples
    --------
    >>> import warnings
    >>> import geo_mpc
    >>> scenario = geo_mpc.load_scenario("electric", {"mission.days": 2})
    >>> late = geo_mpc.Burn("NW", start_s=130_000, duration_s=900, thrust_n=0.2)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", geo_mpc.GeoMpcWarning)
    ...     run = geo_mpc.propagate(scenario, days=1, burns=[late])
    >>> print(caught[0].message)
    Burns after day 1 were neither flown nor checked: 1 of 1.
    """


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that suggests the closest match to a misspelt word, or lists the choices if none is close."""
    by_case = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_case, n=1)
    if nearest:
        return f"Did you mean {by_case[nearest[0]]!r}?"
    listed = list(by_case.values())
    if not listed:
        return "There is none to choose from."
    return f"Choose from: {', '.join(listed[:16])}{', ...' if len(listed) > 16 else ''}."
