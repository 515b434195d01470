"""Data that ships with the package: force models, thruster layouts and scenarios."""

from pathlib import Path

from geo_mpc._core.errors import InputError, suggest

_PACKAGE = Path(__file__).resolve().parents[1]
# An installed wheel has the data inside the package. A source checkout has it next to the package.
_ROOT = _PACKAGE / "_data" if (_PACKAGE / "_data").is_dir() else _PACKAGE.parent


def bundled_folder(kind: str) -> Path:
    return _ROOT / kind


def bundled_names(kind: str) -> list[str]:
    return sorted(path.stem for path in bundled_folder(kind).glob("*.toml"))


def user_path(name: str | Path, beside: Path) -> Path:
    """Resolve a user's path relative to the folder `beside`. It may contain ~ or Windows backslashes."""
    try:
        path = beside / Path(name).expanduser()
        slashed = beside / str(name).replace("\\", "/")
        return slashed if not path.exists() and slashed.exists() else path
    except (OSError, ValueError, RuntimeError, TypeError):
        raise InputError(f"{str(name)[:200]!r} is not a usable file name. Check it.") from None


def find_toml(kind: str, name: str | Path, beside: Path) -> Path:
    """The user's file of this name or, failing that, the bundled one."""
    path = user_path(name, beside)
    if path.exists() and not path.is_dir():
        return path
    names = bundled_names(kind)
    for known in names:
        if Path(name).as_posix().casefold() in (known, f"{kind}/{known}.toml"):
            return bundled_folder(kind) / f"{known}.toml"
    if path.is_dir():
        raise InputError(f"{name}: this is a folder. Name a TOML file, such as a run folder's scenario.toml.")
    raise InputError(
        f"{name}: there is no such file, and none of the bundled {kind} has that name. "
        + suggest(Path(name).stem, names)
    )
