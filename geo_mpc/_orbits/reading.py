"""An orbit file in, one GCRF state out. The content tells the format; the file's name does not."""

import dataclasses
import re
from pathlib import Path

from geo_mpc._astro.time import Epoch
from geo_mpc._base.errors import InputError, suggest
from geo_mpc._base.text import folded, plain_spacing, read_text
from geo_mpc._orbits.ccsds import ccsds_entries
from geo_mpc._orbits.mean_elements import TLE_LINE, catalogue_number, csv_entries, json_entries, tle_entries
from geo_mpc._orbits.orbit import Entry, Orbit
from geo_mpc._orbits.tidying import KVN_START

_HEAD = 100_000


def read_orbit(path: Path, name: str | None = None, at: Epoch | None = None, *, end: bool = False) -> Orbit:
    """The satellite's state from which to reach the time `at`.

    With no such time: the newest of several element sets, and the beginning of an ephemeris, or its `end`.
    """
    entries = _chosen(read_entries(path), name, path)
    try:
        entry = entries[0] if len(entries) == 1 else _newest(entries, at)
        return dataclasses.replace(entry.orbit(at, end), name=entry.name, designator=entry.designator)
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from None


def read_entries(path: Path) -> list[Entry]:
    text = plain_spacing(read_text(path))
    head = text[:_HEAD].lstrip()
    if KVN_START.search(head) or (head.startswith("<") and re.search(r"<(\w+:)?ndm\b|CCSDS_\w+_VERS|<o[pem]m\b", head)):
        reader = ccsds_entries
    elif re.search(r'\A(\[\s*[{\]]|\{)|"epoch"\s*:', head, re.IGNORECASE):
        reader = json_entries
    elif re.search(r"mean.?(motion|anomaly)", head, re.IGNORECASE) and not TLE_LINE.search(head):
        reader = csv_entries
    elif TLE_LINE.search(head):
        reader = tle_entries
    else:
        found = f"It begins {head.splitlines()[0][:60]!r}." if head else "It is empty."
        raise InputError(
            f"{path}: not an orbit file that geo_mpc knows. {found} "
            "Give a CCSDS OPM, OEM or OMM, a TLE, or CelesTrak's CSV or JSON."
        )
    if not (entries := reader(text, str(path))):
        raise InputError(f"{path}: it holds no orbit. Fetch or export the file again.")
    return entries


def _chosen(entries: list[Entry], name: str | None, path: Path) -> list[Entry]:
    """The records of the one satellite that is meant."""
    if name is not None:
        wanted, number = folded(name), catalogue_number(name)
        labels = [entry.name or entry.number or entry.designator for entry in entries]
        entries = (
            [e for e in entries if wanted in (folded(e.name), folded(e.designator)) and wanted]
            or [e for e in entries if number in (catalogue_number(e.number), catalogue_number(e.designator))]
            # CelesTrak puts a second name in brackets.
            or [e for e in entries if wanted and wanted in map(folded, re.split(r"[()\[\]]", e.name))]
        )
        if not entries:
            raise InputError(f"{path}: there is no object {name!r}. {suggest(name, filter(None, labels))}")
    distinct = {catalogue_number(e.number) or e.designator or folded(e.name): e for e in entries}
    if len(distinct) > 1:
        listed = ", ".join(f"{e.name} ({key})".strip() for key, e in list(distinct.items())[:5])
        found = "it holds" if name is None else f"{name!r} matches"
        raise InputError(
            f"{path}: {found} {len(distinct)} objects: {listed}{' and more' * (len(distinct) > 5)}. "
            f"Choose one by {'name or ' * (name is None)}catalogue number, with --object or initial.object."
        )
    return entries


def _newest(entries: list[Entry], at: Epoch | None) -> Entry:
    dated = sorted(((entry.epoch(), k) for k, entry in enumerate(entries)))
    in_time = [k for epoch, k in dated if at is None or epoch <= at]
    return entries[in_time[-1] if in_time else dated[0][1]]
