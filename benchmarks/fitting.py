"""The figures of orbit fitting: against Orekit's simulated tracking, over seeded trials, and on real orbits."""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import table
from simulated_tracking import SAMPLE, Truth, delivered, state_error

import geo_mpc
from geo_mpc._applications.estimation.reading import read_measurements
from geo_mpc._physics.time import Epoch
from geo_mpc._reports.covariance import state_covariances
from geo_mpc._reports.ephemeris import states_at
from geo_mpc._scenario.burn_table import read_burns

TRUE_FACTORS = {"NW": 0.96, "SE": 1.025}
TRUE_COEFFICIENT = 1.3 * 1.08
EMPIRICAL_SIGMAS_MPS2 = {"across_sun_mps2": 30e-9, "radial_mps2": 5e-9, "along_track_mps2": 1e-9, "normal_mps2": 10e-9}
SIZES = [(6, 30_000, 100), (12, 60_000, 200), (30, 50_000, 500), (60, 100_000, 1000)]
SLOTS_DEG = {"C01": 140.0, "C03": 110.5, "J07": 127.0}


def forecast_errors_m(fitted: Any, known: pd.DataFrame) -> list[float]:
    errors_m = []
    for row in known.itertuples():
        days = (Epoch.parse(row.time_utc) - fitted.scenario.epoch) / 86400
        position_m = fitted.scenario.initial.position_m
        if days > 0:
            position_m = geo_mpc.propagate(fitted.scenario, days=days).trajectory[["x_m", "y_m", "z_m"]].iloc[-1]
        errors_m.append(float(np.linalg.norm(position_m - np.array([row.x_m, row.y_m, row.z_m]))))
    return errors_m


def against_orekit(scenario: geo_mpc.Scenario) -> Iterator[dict[str, Any]]:
    fitted = geo_mpc.fit(scenario, SAMPLE / "tracking.tdm", burns=SAMPLE / "burns.csv")
    for name, factor in fitted.summary["thrust_factor"].items():
        yield {"Error of": f"Thrust factor of {name} (%)", "Value": 100 * (factor / TRUE_FACTORS[name] - 1)}
    coefficient = fitted.summary["srp_coefficient"]
    yield {"Error of": "Radiation coefficient (%)", "Value": 100 * (coefficient / TRUE_COEFFICIENT - 1)}
    for day, error_m in enumerate(forecast_errors_m(fitted, pd.read_csv(SAMPLE / "truth.csv", comment="#"))):
        yield {"Error of": f"Position after {day} days (m)", "Value": error_m}


def trials(scenario: geo_mpc.Scenario, count: int, folder: Path) -> Iterator[dict[str, Any]]:
    burns = read_burns(SAMPLE / "burns.csv", scenario)
    true_burns = delivered(burns, TRUE_FACTORS)
    cases = ["Noise as stated", "Noise twice as stated", "5% outliers", "An unstated range bias of 30 m"]
    for case in [*cases, "An unlisted burn of 5 mm/s", "An unlisted burn of 50 mm/s", "A thruster that dies"]:
        rows = []
        for seed in range(count if case == cases[0] else max(count // 4, 2)):
            random = np.random.default_rng([1, seed])
            empirical = {key: random.normal(0, sigma_mps2) for key, sigma_mps2 in EMPIRICAL_SIGMAS_MPS2.items()}
            changes = {"spacecraft.srp_coefficient": TRUE_COEFFICIENT, "forces.empirical": empirical}
            impulses = []
            if "unlisted" in case:
                direction = random.normal(size=3)
                delta_v_mps = float(case.split()[-2]) * 1e-3 * direction / np.linalg.norm(direction)
                impulses.append((round(random.uniform(0.5, 5.5) * 86400), *delta_v_mps))
            dies_s = random.uniform(0, 3) * 86400 if "dies" in case else np.inf
            flown = [burn for burn in true_burns if burn.thruster != "NW" or burn.start_s < dies_s]
            truth = Truth(geo_mpc.load_scenario(scenario, changes), flown, 6, impulses)
            values = truth.noisy(seed, 2.0 if "twice" in case else 1.0)
            if "outliers" in case:
                for name, exact in truth.values.items():
                    wild = random.random(exact.shape) < 0.05
                    values[name] += wild * (values[name] - exact) * 10 ** random.uniform(1, 3, exact.shape)
            if "bias" in case:
                values["NORTH"] += 30.0
            fitted = geo_mpc.fit(scenario, truth.write(folder / "trial.tdm", values), burns=burns)
            error, squared = state_error(fitted, truth)
            found = (len(fitted.summary["estimated_burns"]), len(fitted.summary["detected_failures"]))
            is_right = found == (len(impulses), len(flown) < len(true_burns))
            rows.append((fitted.ok, is_right, error[:3] @ error[:3], squared / 6))
        trusted, right = np.sum(rows, axis=0)[:2].astype(int).tolist()
        position_m, ratio = np.sqrt(np.mean(rows, axis=0)[2:]).tolist()
        counts = {"Case": case, "Trials": len(rows), "Trusted": trusted, "Right burns and faults": right}
        yield counts | {"Position error (m)": position_m, "State error over sigma": ratio}


def chained_trials(scenario: geo_mpc.Scenario, count: int, folder: Path) -> Iterator[dict[str, Any]]:
    """Four fits of three days each, from two stations with biases, of thrusters with every kind of error."""
    errors = {"thrust_bias": 0.02, "thrust_noise": 0.01, "pointing_deg": 0.5}
    biases = {f"tracking.stations.{name}.range_bias_m": 10 for name in ("NORTH", "SOUTH")}
    first = geo_mpc.load_scenario(scenario, {"errors": errors, "station.half_width_deg": 1} | biases)
    burns = [geo_mpc.Burn(name, 43200.0 * k + 9000, 2400.0, 0.2) for k, name in enumerate(["NW", "SE"] * 15)]
    squares = np.zeros((count, 4, 3))
    for seed in range(count):
        random = np.random.default_rng([2, seed])
        changes = {f"forces.empirical.{key}": random.normal(0, sigma) for key, sigma in EMPIRICAL_SIGMAS_MPS2.items()}
        for thruster in first.thrusters:
            tilt = np.cross(random.normal(0, np.radians(0.5), 3), thruster.direction_rtn)
            changes[f"thrusters.{thruster.name}.misalignment_rtn"] = tilt.tolist()
        gains = {name: random.normal(1, 0.02) for name in ("NW", "SE")}
        flown = [replace(burn, thrust_n=burn.thrust_n * random.normal(1, 0.01)) for burn in delivered(burns, gains)]
        truth = Truth(geo_mpc.load_scenario(first, changes), flown, 12)
        values = {name: truth.noisy(seed)[name] + random.normal(0, 10) for name in ("NORTH", "SOUTH")}
        known = first
        for k in range(4):
            offset_s = known.epoch - first.epoch
            listed = [replace(burn, start_s=burn.start_s - offset_s) for burn in burns]
            path = truth.write(folder / "trial.tdm", values, slice(72 * k, 72 * k + 72))
            fitted = geo_mpc.fit(known, path, burns=listed)
            known = fitted.scenario
            thrust_error = known.thrusters[0].thrust_n / (0.2 * gains["NW"]) - 1
            # The exported covariance is checked three days on, with the listed burns and no new estimate.
            ahead = geo_mpc.propagate(known, days=3)._flight
            miss = ahead.trajectory.last.cartesian - truth.states(np.array([(k + 2) * 3 * 86400.0]))[0]
            covariance = state_covariances(ahead, np.array([ahead.duration_s]))[0]
            squares[seed, k] = (
                state_error(fitted, truth)[1] / 6,
                miss @ np.linalg.solve(covariance, miss) / 6,
                thrust_error**2,
            )
    for k, (state, forecast, thrust) in enumerate(np.sqrt(squares.mean(axis=0)).tolist(), 1):
        ratios = {"State error over sigma": state, "Forecast error over sigma": forecast}
        yield {"Fit": k, "Thrust error (%)": 100 * thrust} | ratios


def real_ranges(scenario: Path, files: list[Path]) -> Iterator[dict[str, Any]]:
    """Each file is fitted alone, and that fit predicts the first three days of the next file."""
    for path, following in zip(files, [*files[1:], None], strict=True):
        fitted = geo_mpc.fit(geo_mpc.load_scenario(scenario), path)
        worst_m = None
        if following and not fitted.summary["estimated_burns"]:
            later, _ = read_measurements([following], fitted.scenario, None, None)
            times_s = later.times_s + (later.epoch - fitted.scenario.epoch)
            if times_s.min() >= 0:
                coast = geo_mpc.propagate(fitted.scenario, days=times_s.max() / 86400 + 0.01)._flight.trajectory
                biases_m = {row["source"]: row.get("bias_m", 0.0) for row in fitted.summary["series"]}
                errors_m = later.residuals(states_at(coast, times_s))[0]
                errors_m -= later.spread([biases_m[series.source] for series in later.series])
                worst_m = float(abs(errors_m[later.times_s <= 3 * 86400]).max())
        yield {
            "File": path.name,
            "Trusted": fitted.ok,
            "Worst station's residual (m)": max(row["rms_m"] for row in fitted.summary["series"]),
            "Unlisted burns": len(fitted.summary["estimated_burns"]),
            "Worst forecast range error (m)": worst_m,
        }


def real_orbits(files: list[Path], later: Path) -> Iterator[dict[str, Any]]:
    known = pd.read_csv(later, comment="#")
    for name, rows in known.groupby("object"):
        scenario = geo_mpc.load_scenario("electric", {"station.longitude_deg": SLOTS_DEG[name], "initial": None})
        fitted = geo_mpc.fit(scenario, files, object=name)
        yield {
            "Satellite": name,
            "Trusted": fitted.ok,
            "Residual (m)": float(np.sqrt(np.mean(fitted.residuals.residual_m**2))),
            "Worst forecast error (m)": max(forecast_errors_m(fitted, rows)),
        }


def process_cost(*arguments: object) -> dict[str, float]:
    process = subprocess.Popen([sys.executable, "-m", "geo_mpc", *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"geo-mpc {arguments[0]} failed.")
    return {"Processor time (s)": usage.ru_utime + usage.ru_stime, "Memory (MB)": usage.ru_maxrss / 1024}


def speed(sizes: list[tuple[int, int, int]], folder: Path) -> Iterator[dict[str, Any]]:
    """The sample, and then ephemerides of so many days and positions, with so many burns that each have an error."""
    files = [
        "--tracking",
        SAMPLE / "tracking.tdm",
        "--burns",
        SAMPLE / "burns.csv",
        "--set",
        "station.half_width_deg=1",
    ]
    cost = process_cost("fit", SAMPLE / "scenario.toml", *files, "--no-report", "--out", folder / "fit")
    yield {"Days": 6, "Measurements": 672, "Burns": 8} | cost
    scenario = geo_mpc.load_scenario("electric")
    for days, positions, count in sizes:
        starts_s = np.linspace(0, days * 86400, count + 2)[1:-1].round().tolist()
        burns = [geo_mpc.Burn(("NW", "SE")[k % 2], start_s, 600.0, 0.2) for k, start_s in enumerate(starts_s)]
        run = geo_mpc.propagate(scenario, days=days, burns=burns)
        times_s = np.linspace(0, days * 86400, positions).round()
        states_km = states_at(run._flight.trajectory, times_s) / 1e3
        states_km[:, :3] += np.random.default_rng(0).normal(0, 0.01, (positions, 3))
        dates = [date[:-1] for date in scenario.epoch.iso(times_s)]
        head = "CCSDS_OEM_VERS = 2.0\nMETA_START\nOBJECT_NAME = SAT\nCENTER_NAME = EARTH\nREF_FRAME = GCRF\n"
        rows = [f"{date} {' '.join(f'{x:.6f}' for x in state)}\n" for date, state in zip(dates, states_km, strict=True)]
        (folder / "dense.oem").write_text(f"{head}TIME_SYSTEM = UTC\nMETA_STOP\n{''.join(rows)}")
        files = ["--tracking", folder / "dense.oem", "--burns", run.save(folder / "run", report=False) / "burns.csv"]
        changes = ["--set", "errors.thrust_noise=0.01", "--no-report", "--out", folder / "fit"]
        yield {"Days": days, "Measurements": 3 * positions, "Burns": count} | process_cost(
            "fit", "electric", *files, *changes
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few trials, to show that the part works")
    parser.add_argument("--sp3", nargs="+", type=Path, help="precise orbits of C01, C03 and J07, to fit")
    parser.add_argument("--later", type=Path, help="their later GCRF positions: object, time_utc, x_m, y_m, z_m")
    parser.add_argument("--ranges", nargs="+", type=Path, help="a scenario, and then its TDM files in order of time")
    options = parser.parse_args()
    if bool(options.sp3) != bool(options.later):
        parser.error("give both --sp3 and --later, or neither.")
    warnings.simplefilter("ignore", geo_mpc.GeoMpcWarning)
    scenario = geo_mpc.load_scenario(SAMPLE / "scenario.toml")
    table("Against Orekit", "Six days of ranges and angles, with eight burns.", against_orekit(scenario))
    if options.sp3:
        table("Real orbits", "Fitted with the spacecraft of `electric`.", real_orbits(options.sp3, options.later))
    if options.ranges:
        table("Real ranges", "With the stations' fitted biases.", real_ranges(options.ranges[0], options.ranges[1:]))
    with tempfile.TemporaryDirectory() as folder:
        note = "Root mean squares. An honest covariance gives 1."
        table("Seeded trials", note, trials(scenario, 4 if options.quick else 100, Path(folder)))
        table("Chained fits", note, chained_trials(scenario, 2 if options.quick else 25, Path(folder)))
        table("Speed", "Whole processes, with no report.", speed([] if options.quick else SIZES, Path(folder)))


if __name__ == "__main__":
    main()
