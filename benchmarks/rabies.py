"""The whole analysis of 1,640 rabid dogs, from the cases and a grid of 63,005 dogs, as one command.

    python benchmarks/rabies.py

Run it twice after a change, since the first run compiles.
"""

import tempfile
from functools import partial
from pathlib import Path

from common import POULTRY_FOLDER, run_process, with_loop

FOLDER = POULTRY_FOLDER.parent / "rabies"
OPTIONS = (
    "--count dogs --cell 1000 --x easting --y northing --scale 0.001 --onset onset --latent 2 --period 45 "
    "--infector infector --seed 1"
)

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as out:
        files = FOLDER / "cases.csv", "--hosts", FOLDER / "dogs.csv", "--out", out
        command = partial(run_process, "-m", "cilm", "analyse", *files, *OPTIONS.split())
        (seconds, gigabytes, _), loop = with_loop(command)
        megabytes = Path(out, "report.html").stat().st_size / 1e6
    print(
        f"{seconds:.0f} s, {seconds / loop:,.0f} loops and {gigabytes:.2f} GB, for a page of {megabytes:.1f} MB"
    )
