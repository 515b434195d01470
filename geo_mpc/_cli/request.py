"""The scenario and the options that every command takes."""

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from geo_mpc._cli.outcome import guarded
from geo_mpc._core.bundled import user_path
from geo_mpc._core.errors import InputError
from geo_mpc._core.writing import check_replaceable, safe_name

if TYPE_CHECKING:
    from geo_mpc._scenario.scenario import Scenario

NoReport = Annotated[bool, Option("--no-report", help="Do not write report.html, which saves time.")]
Verbose = Annotated[bool, Option("--verbose", help="Print each of the planner's decisions to stderr.")]
AddSteadyState = Annotated[
    bool, Option("--steady-state", help="Add the steady-state cost: that of a year which ends in its initial orbit.")
]
RankBySteadyState = Annotated[
    bool,
    Option(
        "--steady-state/--no-steady-state",
        help="Rank by the steady-state cost: that of a year which ends in its initial orbit.",
    ),
]


@dataclass(frozen=True)
class Request:
    command: str
    source: str
    out: Path | None
    days: float | None
    settings: dict[str, str]
    orbit: Path | None
    object: str | None

    def load(self, changes: dict[str, Any] | None = None) -> "Scenario":
        """The scenario after --orbit and --set, and then any `changes` of the command's own."""
        from geo_mpc._scenario.changes import parse_value
        from geo_mpc._scenario.loading import load_scenario

        values = {key: parse_value(text) for key, text in self.settings.items()}
        return load_scenario(self.source, values | (changes or {}), orbit=self.orbit, object=self.object)

    @functools.cached_property
    def scenario(self) -> "Scenario":
        return self.load()

    @property
    def folder(self) -> Path:
        if self.out is not None:
            return user_path(self.out, Path())
        name = safe_name(self.scenario.name)
        return Path("runs", name if self.command == "run" else f"{name}-{self.command}")

    def checked_folder(self) -> Path:
        """The output folder. It is checked before the work begins, so that no result is lost at the end."""
        return checked_folder(self.folder)

    def record_orbit(self, summary: dict[str, Any]) -> None:
        """Name the orbit file in a summary. A job that adjusts its scenario keeps only the state."""
        from geo_mpc._reports.inputs import orbit_keys

        summary |= orbit_keys(self.scenario)


def checked_folder(folder: Path) -> Path:
    from geo_mpc._applications.studies.store import holds_study

    if holds_study(folder):
        raise InputError(f"{folder}: this folder holds a study and its runs. Choose another --out.")
    check_replaceable(folder)
    return folder


def require_apart(out: Path, source: Path) -> None:
    """A folder that is read must be neither replaced nor added to."""
    if out.resolve().is_relative_to(source.resolve()) or source.resolve().is_relative_to(out.resolve()):
        raise InputError(f"{out}: writing here would change {source}, which is being read. Choose another --out.")


def _common(
    scenario: Annotated[str, Argument(help="A TOML file, or a name that 'geo-mpc list' shows.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The folder to write.", show_default="under runs/, by name")
    ] = None,
    days: Annotated[
        float | None, Option(metavar="N", help="Fly only the first N days. The planner estimates the rest.")
    ] = None,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a dotted key of the scenario. Repeatable.")
    ] = None,
    orbit: Annotated[
        Path | None, Option(metavar="FILE", help="Start from this orbit file, at its epoch (TLE, OMM, OPM or OEM).")
    ] = None,
    object: Annotated[
        str | None, Option(metavar="NAME", help="The satellite to use, if the orbit file holds several.")
    ] = None,
) -> None:
    """Only the signature is used."""


def command_whose_days_are(meaning: str) -> Callable[[Callable[..., bool]], Callable[..., None]]:
    """Like command(), for a command in which --days has a meaning of its own."""
    return functools.partial(command, days_help=meaning)


def command(body: Callable[..., bool], days_help: str | None = None) -> Callable[..., None]:
    """Make a command of `body(request, its own options)`, which returns whether the box and rules were satisfied."""

    @guarded
    @functools.wraps(body)
    def with_common(
        scenario: str,
        out: Path | None,
        days: float | None,
        settings: list[str] | None,
        orbit: Path | None,
        object: str | None,
        **own: Any,
    ) -> bool:
        if days is not None and not 0 < days < math.inf:
            raise InputError(f"--days {days:g}: this cannot be used. Give a number of days above zero.")
        changes = dict(assignment("--set", text, "station.half_width_deg=0.02") for text in settings or ())
        return body(Request(body.__name__, scenario, out, days, changes, orbit, object), **own)

    shared = dict(inspect.signature(_common).parameters)
    if days_help:
        shared["days"] = shared["days"].replace(annotation=Annotated[float | None, Option(metavar="N", help=days_help)])
    first, *common = shared.values()
    _, *own = inspect.signature(body).parameters.values()
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (first, *own, *common)]
    with_common.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_common.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_common


def assignment(option: str, text: str, example: str) -> tuple[str, str]:
    """The two sides of KEY=VALUE."""
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise InputError(f"{option} {text}: it needs a key, = and a value, as in {option} {example}.")
    return key, value
