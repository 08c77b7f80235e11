import os
import subprocess
import sys
from pathlib import Path

SEEDED_FIT = """
import cilm
from outbreaks import random_table, read

fit = cilm.fit(cilm.Model(clusters="zone"), read(random_table(3), period=3), (1, 7), seed=1, draws=100)
print([draws.tolist() for draws in fit.draws.values()])
"""


def test_a_seed_gives_the_same_draws_on_the_run_that_compiles_and_on_the_next(tmp_path):
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(tmp_path),
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[1]), *sys.path]),
    }
    first, second = (
        subprocess.run([sys.executable, "-c", SEEDED_FIT], env=environment, capture_output=True, check=True)
        for _ in range(2)
    )
    assert b"Compiling" in first.stderr
    assert b"Compiling" not in second.stderr
    assert first.stdout == second.stdout
