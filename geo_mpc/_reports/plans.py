"""The diagnostics of a run's plans, as the columns of plans.csv and back."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from geo_mpc._control.interface import PlanDiagnostics
from geo_mpc._physics.time import Epoch
from geo_mpc._reports.tables import Columns
from geo_mpc._simulation.excursions import ANGLES

_NAME_LISTS = ("active", "relaxed", "failed")
_SEPARATOR = "; "
TEXT_COLUMNS = ("time_utc", "status", *_NAME_LISTS)


def plan_columns(plans: Sequence[PlanDiagnostics]) -> Columns:
    columns: Columns = {
        "time_utc": np.array([plan.time_s for plan in plans], dtype=float),
        "status": [plan.status for plan in plans],
        "delta_v_mps": np.array([plan.delta_v_mps for plan in plans], dtype=float),
        "allowance_mps": np.array([plan.allowance_mps for plan in plans], dtype=float),
        "iterations": np.array([plan.iterations for plan in plans], dtype=int),
    }
    columns |= {key: [_SEPARATOR.join(getattr(plan, key)) for plan in plans] for key in _NAME_LISTS}
    for name in dict.fromkeys(name for plan in plans for name in plan.margins):
        key, scale = (f"margin_deg.{name}", math.degrees(1)) if name in ANGLES else (f"margin.{name}", 1.0)
        # Rounding lets a margin in degrees survive being read back and written again.
        columns[key] = [float(f"{scale * plan.margins.get(name, 0.0):.6g}") for plan in plans]
    return columns


def plans_of(columns: Mapping[str, Sequence[Any]], epoch: Epoch) -> tuple[PlanDiagnostics, ...]:
    """The inverse of plan_columns(), for columns that were read from a file."""
    scales = {"margin_deg": math.radians(1), "margin": 1.0}
    margins = [(key, *key.split(".", 1)) for key in columns if key.startswith(("margin.", "margin_deg."))]
    rows = (dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True))
    return tuple(
        PlanDiagnostics(
            time_s=round(Epoch.parse(row["time_utc"]) - epoch, 6),
            status=row["status"],
            delta_v_mps=float(row["delta_v_mps"]),
            allowance_mps=float(row["allowance_mps"]),
            margins={name: scales[unit] * float(row[key]) for key, unit, name in margins},
            iterations=int(row["iterations"]),
            **{key: row[key].split(_SEPARATOR) if row[key] else [] for key in _NAME_LISTS},
        )
        for row in rows
    )
