"""Time and memory of whole commands, against the time that Orekit takes to coast through a year."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from common import HERE, table, wants_quick, why_missing

# In yardsticks: the most allowed, and the goal.
LIMITS = {
    "electric": (4, 1),
    **dict.fromkeys(("chemical", "hybrid", "electric_failure"), (6, 1.5)),
    **dict.fromkeys(("electric_narrow", "ideal_narrow", "ideal_tight"), (15, 4)),
}
DRIFT_LIMITS, PLAN_LIMITS = (1 / 5, 1 / 30), (1, 1 / 3)


class Cost(NamedTuple):
    seconds: float
    peak_mb: float | None
    status: int

    @property
    def remark(self) -> str:
        return " (the box or a rule was not kept)" if self.status == 1 else ""


def command(*arguments: str, bad_input: bool = False) -> Cost:
    """One geo-mpc process from start to exit, in an empty folder so that no study resumes."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+", errors="replace") as log:
        began, peak_mb = time.perf_counter(), None
        child = subprocess.Popen([sys.executable, "-m", "geo_mpc", *arguments], cwd=folder, stdout=log, stderr=log)
        if hasattr(os, "wait4"):
            _, status, usage = os.wait4(child.pid, 0)
            child.returncode = os.waitstatus_to_exitcode(status)
            peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
        cost = Cost(peak_mb=peak_mb, status=child.wait(), seconds=time.perf_counter() - began)
        log.seek(0)
        said = log.read()
        # Status 1 is also that of a crash, which leaves no summary.
        wrote = any("summary.json" in names for _, _, names in os.walk(folder))
        if not (cost.status == 2 if bad_input else cost.status == 0 or (cost.status == 1 and wrote)):
            raise SystemExit(f"geo-mpc {' '.join(arguments)} exited with {cost.status}:\n{said}")
    return cost


def mission(name: str, days: float) -> Cost:
    return command("run", name, "--set", f"mission.days={days}")


def coast_s(propagator: str, days: float) -> float:
    return float(subprocess.check_output([sys.executable, HERE / "coast.py", propagator, "--days", str(days)]))


def standing(value: float | None, must: float | None = None, goal: float | None = None) -> str:
    if value is None or must is None:
        return ""
    return "MISSED" if value > must else "met" if goal is None else "goal met" if value <= goal else "met, not the goal"


def time_rows(days: float, yardstick_s: float | None, judged: bool) -> Iterator[dict[str, Any]]:
    def row(work: str, seconds: float, must: float | None = None, goal: float | None = None) -> dict[str, Any]:
        ratio = seconds / yardstick_s if yardstick_s else None
        result = standing(ratio, must, goal) if judged else ""
        return {"Work": work, "Seconds": seconds, "Yardsticks": ratio, "Must": must, "Goal": goal, "Result": result}

    for name, limits in LIMITS.items():
        cost = mission(name, days)
        yield row(f"`run {name}`{cost.remark}", cost.seconds, *limits)
    yield row("Free drift, in process", coast_s("geo_mpc", days), *DRIFT_LIMITS)
    cost = command("plan", "electric", "--days", "7")
    yield row(f"`plan electric`, 7 days{cost.remark}", cost.seconds, *PLAN_LIMITS)
    yield row("`--help`", command("--help").seconds)
    yield row("A misspelt key", command("run", "electric", "--set", "mission.dayz=1", bad_input=True).seconds)


def growth_rows(days: float, judged: bool) -> Iterator[dict[str, Any]]:
    first_s = 0.0
    for years, most_times, most_mb in ((1, None, 600), (10, 11, None), (15, None, 1500)):
        cost = mission("electric", years * days)
        first_s = first_s or cost.seconds
        times = cost.seconds / first_s
        yield {
            "Days": f"{years * days:g}{cost.remark}",
            "Seconds": cost.seconds,
            "Times the first": times,
            "Peak MB": cost.peak_mb,
            "Must": f"{most_times} times" if most_times else f"{most_mb} MB",
            "Result": standing(times, most_times) + standing(cost.peak_mb, most_mb) if judged else "",
        }


def worker_rows(days: float, runs: int) -> Iterator[dict[str, Any]]:
    masses = ",".join(str(3000 + 100 * k) for k in range(runs))
    study = ("sweep", "electric", "--set", f"mission.days={days}", "--vary", f"spacecraft.mass_kg={masses}")
    first_s = 0.0
    for workers in (1, 2):
        cost = command(*study, "--workers", str(workers))
        first_s = first_s or cost.seconds
        yield {"Workers": f"{workers}{cost.remark}", "Seconds": cost.seconds, "Speed-up": first_s / cost.seconds}


def main() -> None:
    quick = wants_quick(__doc__)
    days, runs = (5, 2) if quick else (365, 8)
    if reason := why_missing("Orekit"):
        yardstick_s, note = None, f"The yardstick is skipped, so there are no ratios. {reason}"
    else:
        yardstick_s = coast_s("orekit", days)
        note = f"The yardstick is {yardstick_s:.2f} s: Orekit coasting through {days} days of `electric`."
    mission("electric", 1)  # The first run after installing also compiles bytecode and lists fonts.
    note += " Each command is one whole process, report included."
    table(f"Time for {days} days", note, time_rows(days, yardstick_s, not quick))
    table("Long missions", "`run electric`, whole process.", growth_rows(days, not quick))
    table("Workers", f"A sweep of `electric` over {runs} masses, whole process.", worker_rows(days, runs))


if __name__ == "__main__":
    main()
