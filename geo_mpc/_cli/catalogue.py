"""The commands that show what is bundled, and write a starter scenario."""

from itertools import takewhile
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from geo_mpc._cli.outcome import guarded
from geo_mpc._cli.screen import say, show_facts
from geo_mpc._core.bundled import bundled_folder, bundled_names, user_path
from geo_mpc._core.errors import InputError, suggest
from geo_mpc._core.text import read_text
from geo_mpc._core.writing import write_whole

_KINDS = {
    "scenarios": "Scenarios, for any command",
    "thrusters": "Thruster layouts, for propulsion.layout",
    "models": "Force models, for forces.preset",
}


@guarded
def list_bundled() -> bool:
    """List the bundled scenarios, thruster layouts and force models."""
    for kind, heading in _KINDS.items():
        say(heading, "bold")
        show_facts({name: _first_sentence(bundled_folder(kind) / f"{name}.toml") for name in bundled_names(kind)})
    return True


def _first_sentence(path: Path) -> str:
    comment = takewhile(lambda line: line.startswith("#"), read_text(path).splitlines())
    return " ".join(line.lstrip("# ") for line in comment).split(". ")[0].rstrip(".")


@guarded
def new(
    file: Annotated[Path, Argument(help="The file to write. It must not exist yet.")] = Path("scenario.toml"),
    like: Annotated[str | None, Option("--from", metavar="NAME", help="Copy this bundled scenario instead.")] = None,
) -> bool:
    """Write a commented starter scenario."""
    source = Path(__file__).with_name("starter.toml")
    file = user_path(file, Path())
    if like is not None:
        if like not in (names := bundled_names("scenarios")):
            raise InputError(f"--from {like}: no bundled scenario has that name. {suggest(like, names)}")
        source = bundled_folder("scenarios") / f"{like}.toml"
    if file.exists() or file.is_symlink():
        raise InputError(f"{file}: this file already exists, and will not be replaced. Give another file name.")
    write_whole(file, read_text(source))
    say(f"Wrote {file}. Edit it, then: geo-mpc run {file}")
    return True
