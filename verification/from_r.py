"""Run the R code of docs/guides/r.md, and check that it gets the numbers that Python does.

It needs R and reticulate. On Debian: apt-get install r-base-core r-cran-reticulate
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import require

import cilm
from cilm.runtime.files import write_table
from cilm.workflows.demo import example_table

PAGE = Path(__file__).resolve().parents[1] / "docs/guides/r.md"
TABLES = ("estimates", "totals", "curve", "risk")


def main():
    require(shutil.which("Rscript"), "R is installed")
    code = re.findall(r"^```r\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.M | re.S)
    code += [f'write.csv({name}, "{name}.csv", row.names = FALSE)' for name in TABLES]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_table(folder / "cilm-demo/outbreak.csv", example_table())
        (folder / "page.R").write_text("\n".join(code), encoding="utf-8")
        environment = os.environ | {"RETICULATE_PYTHON": sys.executable}
        require(
            not subprocess.run(["Rscript", "page.R"], cwd=folder, env=environment).returncode, "the page runs"
        )
        require(
            all((folder / file).is_file() for file in ("forecast.png", "results/report.html")), "it draws"
        )
        from_r = {name: pd.read_csv(folder / f"{name}.csv") for name in TABLES}

    outbreak = cilm.read_outbreak(example_table(), latent=2, period=4, distance_unit="km")
    fit = cilm.fit(cilm.Model(susceptibility="cattle + fenced"), outbreak, "4:30", seed=1)
    forecast = cilm.predict(fit, 14, controls={"ring": cilm.Control(cull_radius=1)}, seed=1)
    for name, table in zip(
        TABLES, (fit.summary(), forecast.totals, forecast.curve, forecast.risk), strict=True
    ):
        numbers = table.select_dtypes("number")
        same = np.allclose(from_r[name][numbers.columns], numbers, rtol=1e-9, atol=0, equal_nan=True)
        require(same, f"R's {name} agree with Python's")


if __name__ == "__main__":
    main()
