"""Extra lines of a budget: a steady yearly delta-v that the simulation does not fly, such as attitude control."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from geo_mpc._applications.operations.budget.ledger import EXTRA, Entries
from geo_mpc._core.arguments import number
from geo_mpc._core.constants import DAY_S, YEAR_S
from geo_mpc._core.errors import InputError, suggest
from geo_mpc._core.text import folded
from geo_mpc._scenario.scenario import Scenario

_MAX_LINES = 20
_MAX_NAME_LENGTH = 60
_MAX_MPS_PER_YEAR = 500.0  # Ten times a year of station keeping, so more is a mistake of units.
_FORM = "extras must be a list of (name, m/s a year, thruster) or (name, m/s a year, thruster, isp_s)"


class Extra(NamedTuple):
    name: str
    mps_per_year: float
    thruster: str
    isp_s: float


def checked_extras(scenario: Scenario, extras: Iterable[Sequence[Any]]) -> list[Extra]:
    rows = list(extras) if isinstance(extras, Iterable) else [extras]
    if not all(isinstance(row, list | tuple) and len(row) in (3, 4) for row in rows):
        raise InputError(f'{_FORM}, as in [("attitude control", 2.0, "East")].')
    if len(rows) > _MAX_LINES:
        raise InputError(f"there are {len(rows)} extra lines. Give at most {_MAX_LINES}.")
    thrusters = {folded(thruster.name): thruster for thruster in scenario.thrusters}
    lines: list[Extra] = []
    for name, mps_per_year, thruster_name, *isp_s in rows:
        if not (isinstance(name, str) and name.isprintable() and 0 < len(name.strip()) <= _MAX_NAME_LENGTH):
            raise InputError(f"an extra line needs a name of 1 to {_MAX_NAME_LENGTH} characters. Give it one.")
        name = name.strip()
        if any(line.name == name for line in lines):
            raise InputError(f"two extra lines are named {name!r}. Give each its own name.")
        if (thruster := thrusters.get(folded(str(thruster_name).strip()))) is None:
            fix = suggest(str(thruster_name), [thruster.name for thruster in scenario.thrusters])
            raise InputError(f"the extra line {name!r}: there is no thruster {thruster_name!r}. {fix}")
        rate = number(f"the m/s a year of {name!r}", mps_per_year, 0, _MAX_MPS_PER_YEAR)
        own_isp_s = number(f"the specific impulse of {name!r}", isp_s[0], 10, 1e7) if isp_s else thruster.isp_s
        lines.append(Extra(name, rate, thruster.name, own_isp_s))
    return lines


def extra_entries(scenario: Scenario, extras: Sequence[Extra]) -> list[Entries]:
    """Each line in nearly daily steps that divide the year, so that every whole year gets exactly its delta-v."""
    step_s = YEAR_S / round(YEAR_S / DAY_S)
    edges_s = np.minimum(step_s * np.arange(math.ceil(scenario.duration_s / step_s) + 1), scenario.duration_s)
    times_s = (edges_s[:-1] + edges_s[1:]) / 2
    names = [thruster.name for thruster in scenario.thrusters]
    parts = []
    for k, line in enumerate(extras):
        index = names.index(line.thruster)
        delta_v_mps = line.mps_per_year * np.diff(edges_s) / YEAR_S
        isp_fraction = line.isp_s / scenario.thrusters[index].isp_s
        parts.append(Entries.of(times_s, index, delta_v_mps, 1.0, 0.0, EXTRA + k, isp_fraction))
    return parts
