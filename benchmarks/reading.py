"""Time to read an outbreak, against plain pandas.read_csv, and how it grows with the rows.

python benchmarks/reading.py [--rows 100000 1000000] [--repeats 3]

Workbooks and polygons take a twentieth of the rows.
"""

import argparse
import sys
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

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
import layers

Form = tuple[str, pd.DataFrame, Callable[[pd.DataFrame], bytes] | dict[str, Any], dict[str, Any]]
"""A name, a table, its options for pandas or the function that saves it, and its options for `read_outbreak`."""


def forms(rows: int) -> Iterator[Form]:
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 500, (2, rows)).round(3)
    infected = pd.Series(random.integers(1, 200, rows)).where(random.random(rows) < 0.2)
    table = pd.DataFrame({"x": x, "y": y, "infected": infected.astype("Int64")})
    table["cattle"] = random.integers(0, 900, rows)
    yield "numbers", table, {}, {}
    yield "decimal commas", table, {"sep": ";", "decimal": ","}, {}

    days = pd.Timestamp("2001-02-20") + pd.to_timedelta(infected, unit="D")
    named = table.assign(id=[f"farm {n}" for n in range(rows)])
    yield "text ids and dates", named.assign(infected=days.dt.strftime("%d/%m/%Y")), {}, {}

    visits = table.head(rows // 4).merge(pd.DataFrame({"t": range(1, 5)}), how="cross")
    visits["i"] = (visits.pop("infected").fillna(999) <= 50 * visits["t"]).astype(int)
    visits["id"] = np.arange(len(visits)) // 4
    yield "surveys", visits, {}, {"survey": "t", "status": "i"}
    wide = {f"visit{t}": (infected <= 50 * t).astype(int) for t in range(1, 5)}
    yield "a column for each visit", table.drop(columns="infected").assign(**wide), {}, {"survey": list(wide)}

    yield "named months", table.assign(infected=days.dt.strftime("%b %Y")), {}, {"step": "month"}
    lon, lat = (
        [f"{v // 100:.0f}°{v % 100 * 0.59:.5f}'{side}" for v in axis] for axis, side in ((x, "W"), (y, "N"))
    )
    yield "degrees and minutes", table.drop(columns=["x", "y"]).assign(lon=lon, lat=lat), {}, {}
    cases = named[infected.notna()]
    beside = {
        "culls": pd.DataFrame({"id": cases.id, "culled": cases.infected + 5}),
        "present": pd.DataFrame({"id": cases.id, "first": 0, "last": cases.infected + 9}),
        "time_covariates": pd.DataFrame({"id": named.id, "time": 0, "sheep": table.cattle}),
    }
    yield "culls, spells and covariates", named, {}, beside

    metres, few = table.assign(x=1000 * x, y=1000 * y), table.head(rows // 20)
    yield "WKT", layers.with_shapes(metres).to_wkt(), {}, {"crs": 27700}
    yield "GeoJSON", metres, partial(layers.geojson, crs=27700), {}
    yield "GeoJSON polygons", metres.head(len(few)), partial(layers.geojson, radius=50, crs=27700), {}
    yield "GeoPackage", metres, partial(layers.layer, ending="gpkg", crs=27700), {}
    yield "zipped shapefile", metres, partial(layers.layer, ending="shp", crs=27700), {}
    yield "xls", few.head(65_000), layers.xls, {}
    yield "ods", few, layers.ods, {}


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

    print("| Form | Rows | read_outbreak (s) | µs a row | Growth in that | Against read_csv |")
    print("|---|---|---|---|---|---|")
    first: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "outbreak"
        for rows in sorted(arguments.rows):
            for name, table, save, options in forms(rows):
                jobs = [partial(cilm.read_outbreak, path, **options)]
                if callable(save):
                    path.write_bytes(save(table))
                else:
                    table.to_csv(path, index=False, **save)
                    jobs.append(partial(pd.read_csv, path, **save))
                # The two alternate, so that a busy spell slows both.
                ours, *plain = np.min(
                    [[seconds(job) for job in jobs] for _ in range(arguments.repeats)], axis=0
                )
                each = 1e6 * ours / len(table)
                print(
                    f"| {name} | {len(table):,} | {ours:.3f} | {each:.2f} | "
                    f"{each / first.setdefault(name, each):.2f} | "
                    f"{f'{ours / plain[0]:.1f}' if plain else ''} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
