"""Reproduce the measured figures as Markdown. Times mean most on a machine that is otherwise idle."""

import argparse
import os
import platform
import re
import subprocess
import sys
from functools import partial
from importlib import metadata
from pathlib import Path

from common import HERE, timed

PARTS = (
    "speed",
    "peers",
    "fitting",
    "constellation",
    "models",
    "fuel",
    "exports",
    "wheels",
    "operations",
    "risk",
    "pulse_search",
    "studies",
)
LIBRARIES = ("geo-mpc", "numpy", "scipy", "casadi", "highspy", "clarabel", "piqp", "cvxpy", "orekit-jpype", "satkit")
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def hardware() -> str:
    processor, details = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if details.exists() and (named := re.search(r"model name\s*: (.+)", details.read_text())):
        processor = named[1]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    text = f"{processor}, {cores} cores, {platform.system()} {platform.machine()}"
    if hasattr(os, "sysconf"):
        memory_gb = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 1e9
        text += f", {memory_gb:.0f} GB; load average {os.getloadavg()[0]:.1f} at the start"
    return text


def software() -> str:
    found = [f"Python {platform.python_version()}"]
    for name in LIBRARIES:
        found += [f"{name} {each.version}" for each in metadata.distributions(name=name)][:1]
    return ", ".join(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", metavar="NAME,...", default=",".join(PARTS), help=f"some of {', '.join(PARTS)}")
    parser.add_argument("--quick", action="store_true", help="short missions, to show that every part works")
    parser.add_argument("--catalogue", help="CelesTrak's geosynchronous group as CSV, to fly real satellites too")
    parser.add_argument("--qzs3", help="the manoeuvre history of QZS-3 as CSV, to compare with its operator")
    parser.add_argument("--sp3", nargs="+", help="precise orbits, as fitting.py takes them")
    parser.add_argument("--later", help="their later positions, likewise")
    options = parser.parse_args()
    chosen = [name.strip() for name in options.only.split(",")]
    if unknown := [name for name in chosen if name not in PARTS]:
        parser.error(f"there is no part named {unknown[0]!r}. Choose from {', '.join(PARTS)}.")
    if bool(options.sp3) != bool(options.later):
        parser.error("give both --sp3 and --later, or neither.")
    arguments = {name: ["--quick"] * options.quick for name in chosen}
    if options.sp3 and "fitting" in arguments:
        arguments["fitting"] += ["--sp3", *options.sp3, "--later", options.later]
    if options.catalogue:
        arguments["real_satellites"] = [options.catalogue, *["--count=2"] * options.quick]
    if options.qzs3:
        arguments["qzs3"] = [options.qzs3, *["--years=1"] * options.quick]
    print(f"# geo_mpc benchmarks\n\n- Hardware: {hardware()}\n- Software: {software()}\n")
    if options.quick:
        print("A quick run flies short missions, so its figures do not stand for a year.\n")
    failed = []
    for name, own in arguments.items():
        print(f"## {name.replace('_', ' ').capitalize()}\n", flush=True)
        # A process for each part keeps Java, and one part's caches, out of the next part's times.
        command = [sys.executable, str(HERE / f"{name}.py"), *own]
        seconds, status = timed(partial(subprocess.call, command, env=os.environ | ONE_THREAD))
        print(f"This part {'FAILED after' if status else 'took'} {seconds:.0f} s.\n", flush=True)
        failed += [name] if status else []
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
