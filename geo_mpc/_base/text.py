"""The one place where users' files become text."""

import tomllib
from pathlib import Path
from typing import Any

from geo_mpc._base.errors import InputError


def read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Give a readable text file.") from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}. Mend that line.") from None
