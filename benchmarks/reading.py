"""Time to read an outbreak, against plain pandas.read_csv on the same file.

python benchmarks/reading.py [--rows 100000 1000000] [--repeats 3]
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cilm


def forms(rows: int) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any], dict[str, Any]]]:
    """Each form's name and table, with its options for pandas and for `read_outbreak`."""
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 500, (2, rows)).round(3)
    infected = pd.Series(random.integers(1, 200, rows)).where(random.random(rows) < 0.2)
    table = pd.DataFrame({"x": x, "y": y, "infected": infected.astype("Int64")})
    table["cattle"] = random.integers(0, 900, rows)
    yield "numbers", table, {}, {}
    yield "decimal commas", table, {"sep": ";", "decimal": ","}, {}

    dates = (pd.Timestamp("2001-02-20") + pd.to_timedelta(infected, unit="D")).dt.strftime("%d/%m/%Y")
    yield "text ids and dates", table.assign(id=[f"farm {n}" for n in range(rows)], infected=dates), {}, {}

    visits = table.head(rows // 4).merge(pd.DataFrame({"t": range(1, 5)}), how="cross")
    visits["i"] = (visits.pop("infected").fillna(999) <= 50 * visits["t"]).astype(int)
    visits["id"] = np.arange(len(visits)) // 4
    yield "surveys", visits, {}, {"survey": "t", "status": "i"}


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cilm.CilmWarning)

    print(
        "| Approximation | Rows | read_outbreak (s) | µs a row | read_csv (s) | Ratio |\n|---|---|---|---|---|---|"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "outbreak.csv"
        for rows in arguments.rows:
            for name, table, dialect, options in forms(rows):
                table.to_csv(path, index=False, **dialect)
                jobs = partial(cilm.read_outbreak, path, **options), partial(pd.read_csv, path, **dialect)
                # The two alternate, so that a busy spell slows both.
                ours, plain = np.min(
                    [[seconds(job) for job in jobs] for _ in range(arguments.repeats)], axis=0
                )
                print(
                    f"| {name} | {rows:,} | {ours:.3f} | {1e6 * ours / rows:.2f} | "
                    f"{plain:.3f} | {ours / plain:.1f} |"
                )


if __name__ == "__main__":
    main()
