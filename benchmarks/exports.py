"""What Orekit makes of each bundled case's folder: its burns flown again, its OEM interpolated and its OPM read."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import orekit_check
from common import CASES, table, wants_quick, why_missing

import geo_mpc
from geo_mpc._core.constants import DAY_S
from geo_mpc._reports.covariance import state_covariances
from geo_mpc._reports.ephemeris import segment_times_s, states_at
from geo_mpc._scenario.burns import thrust_spans
from geo_mpc._scenario.scenario import nominal_propagator

SAMPLE_S = 1100.0  # Out of step with the OEM's own states.


def arc_rows(names: tuple[str, ...], days: float | None, scratch: Path) -> Iterator[dict[str, Any]]:
    for name in names:
        run = geo_mpc.simulate(geo_mpc.load_scenario(name), days=days)
        rows = orekit_check.compare(orekit_check.Folder(run.save(scratch / name, report=False)))
        yield {
            "Case": f"`{name}`",
            "Worst arc, m": float(rows[0]["Largest"]),
            "Failed": ", ".join(row["Quantity"] for row in rows if row["Result"] != "pass") or "nothing",
        }


def true_states(run: geo_mpc.Run) -> Iterator[tuple[float, np.ndarray]]:
    """At every burn edge and sample, from the propagator, which is restarted from the run's state each day."""
    path = run._flight.trajectory
    spans = thrust_spans(run._flight.burns, run.scenario.thrusters)
    for start_s in np.arange(0.0, path.times_s[-1], DAY_S):
        state = path.state(int(np.searchsorted(path.times_s, start_s)))
        end_s = min(start_s + DAY_S, path.times_s[-1])
        day = nominal_propagator(run.scenario).fly(state, end_s, spans, np.arange(start_s, end_s, SAMPLE_S))
        yield from zip(day.times_s[:-1].tolist(), day.cartesian[:-1], strict=True)


def message_rows(days: float | None, scratch: Path) -> Iterator[dict[str, Any]]:
    import orekit_peer as orekit

    run = geo_mpc.simulate(geo_mpc.load_scenario("electric"), days=days)
    folder = run.save(scratch / "messages", report=False)
    epoch = orekit.instant(str(run.scenario.epoch))
    state_at = orekit.read_oem(folder / "trajectory.oem")
    errors = [state_at(epoch.shiftedBy(time_s)) - true for time_s, true in true_states(run)]
    position_m, velocity_mps = np.linalg.norm(np.reshape(errors, (-1, 2, 3)), axis=2).T
    yield {"Measure": "OEM: worst position error, m", "Value": position_m.max()}
    yield {"Measure": "OEM: median position error, m", "Value": np.median(position_m)}
    yield {"Measure": "OEM: worst velocity error, mm/s", "Value": 1e3 * velocity_mps.max()}

    flown = [
        (orekit.instant(burn.start_utc.strftime("%Y-%m-%dT%H:%M:%S.%f")).durationFrom(epoch), burn.delta_v_mps)
        for burn in run.burns.itertuples()
    ]
    start_s, delta_v_mps = abs(np.array(orekit.read_opm_burns(folder / "burns.opm", epoch)) - flown).max(axis=0)
    yield {"Measure": f"OPM: worst error in the start of {len(flown)} burns, s", "Value": start_s}
    yield {"Measure": "OPM: worst error in delta-v, m/s", "Value": delta_v_mps}


def covariance_rows(scratch: Path) -> Iterator[dict[str, Any]]:
    import orekit_peer as orekit

    plan = geo_mpc.plan(geo_mpc.load_scenario("electric_errors"))
    times_s = np.concatenate(segment_times_s(plan._flight))
    expected = state_covariances(plan._flight, times_s)
    sigmas = np.sqrt(expected.diagonal(axis1=1, axis2=2))
    for frame in ("GCRF", "EME2000"):
        states, covariances = orekit.read_oem_covariances(
            plan.save(scratch / frame, report=False, frame=frame) / "ephemeris.oem"
        )
        scales = sigmas[:, :, None] * sigmas[:, None]
        yield {
            "Frame": frame,
            "Covariances": len(covariances),
            "Worst position error, m": abs(states - states_at(plan._flight.trajectory, times_s))[:, :3].max(),
            "Worst covariance error, over the sigmas": abs((covariances - expected) / scales).max(),
            "Positive definite": bool((np.linalg.eigvalsh(covariances / scales) > 0).all()),
        }


def main() -> None:
    names, days = (CASES[:1], 6) if wants_quick(__doc__) else (CASES, None)
    if reason := why_missing("Orekit"):
        print(f"Skipped: {reason}\n")
        return
    with tempfile.TemporaryDirectory() as scratch:
        table("Flown in Orekit", "As `orekit_check.py` does it.", arc_rows(names, days, Path(scratch)))
        table("Read by Orekit", "The messages of `electric`.", message_rows(days, Path(scratch)))
        table("Covariance read by Orekit", "A week's plan of `electric_errors`.", covariance_rows(Path(scratch)))


if __name__ == "__main__":
    main()
