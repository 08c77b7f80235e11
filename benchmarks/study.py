"""The time of the whole simulation study on fresh epidemics, in loops, from start-up to the last plot.

python benchmarks/study.py [--replicates 10] [--scenarios uniform,tight3] [--out FOLDER]
"""

import argparse
import json
import resource
import tempfile
from pathlib import Path

from common import loop_seconds, run_process

TARGET_LOOPS, WHOLE_STUDY = 50_000, 2170


def study(out, *options):
    taken, _, printed = run_process("-m", "cilm", "study", "--out", out, "--seed", 1, "--json", *options)
    return taken, json.loads(printed)


def processor_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--scenarios", help="normally all seven")
    parser.add_argument("--out", type=Path, help="a new folder in which to keep the results")
    given = parser.parse_args()
    if given.out and given.out.exists():
        parser.error("--out exists, and a resumed study would look fast")
    options = ["--replicates", given.replicates, *(["--scenarios", given.scenarios] * bool(given.scenarios))]
    with tempfile.TemporaryDirectory() as scratch:
        # Compile first.
        study(Path(scratch, "warm"), "--scenarios=tight3", "--replicates=1", "--sparks=m2", "--threads=1")
        loop, before = loop_seconds(), processor_seconds()
        taken, result = study(given.out or Path(scratch, "study"), *options)
    used, n_fits = processor_seconds() - before, result["n_fits"]
    print(f"One loop: {loop * 1e3:.1f} ms")
    print(f"{n_fits:,} fits, each with its check, a second fit and a forecast")
    print(
        f"{taken:,.0f} s on the clock and {used:,.0f} s of processor time, or {used / n_fits:.2f} s for each"
    )
    whole = f"target: at most {TARGET_LOOPS:,}" if n_fits == WHOLE_STUDY else "not the whole study"
    print(f"{taken / loop:,.0f} loops ({whole})")


if __name__ == "__main__":
    main()
