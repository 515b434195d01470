"""Data that ships with the package: force models, thruster layouts and scenarios."""

from pathlib import Path

from geo_mpc._base.errors import InputError, suggest

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds the data inside the package; a checkout holds it beside.
_ROOT = _PACKAGE / "_data" if (_PACKAGE / "_data").is_dir() else _PACKAGE.parent


def bundled_folder(kind: str) -> Path:
    return _ROOT / kind


def bundled_names(kind: str) -> list[str]:
    return sorted(path.stem for path in bundled_folder(kind).glob("*.toml"))


def find_toml(kind: str, name: str | Path, beside: Path) -> Path:
    """The user's file of this name or, failing that, the bundled one."""
    path = beside / Path(name).expanduser()
    try:
        if path.is_file():
            return path
    except (OSError, ValueError) as error:
        raise InputError(f"{str(name)[:200]!r} is not a usable file name: {error}.") from None
    names = bundled_names(kind)
    for known in names:
        if Path(name).as_posix().casefold() in (known, f"{kind}/{known}.toml"):
            return bundled_folder(kind) / f"{known}.toml"
    raise InputError(
        f"{name}: there is no such file, and none of the bundled {kind} has that name. "
        + suggest(Path(name).stem, names)
    )
