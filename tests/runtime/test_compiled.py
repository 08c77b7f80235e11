import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cilm

SCRIPT = """
from cilm.runtime.compiled import compiled
{statement}

@compiled
def value():
    return {name}

print(value(), len(value.dispatcher.stats.cache_hits))
"""

SEEDED_FIT = """
import cilm
from outbreaks import random_table, read

fit = cilm.fit(cilm.Model(clusters="zone"), read(random_table(3), period=3), (1, 7), seed=1, draws=100)
print([draws.tolist() for draws in fit.draws.values()])
"""


@pytest.mark.parametrize(
    ("statement", "name"),
    [
        ("from cilm.runtime.setting import VALUE", "VALUE"),
        ("from cilm.runtime import setting", "setting.VALUE"),
        ("from cilm.runtime import (\n    errors,\n    setting as chosen,\n)", "chosen.VALUE"),
    ],
    ids=["constant", "module", "renamed"],
)
def test_the_cache_is_used_until_a_constant_in_another_file_changes(tmp_path, statement, name):
    shutil.copytree(
        Path(cilm.__file__).parent, tmp_path / "cilm", ignore=shutil.ignore_patterns("__pycache__")
    )
    (tmp_path / "script.py").write_text(SCRIPT.format(statement=statement, name=name))
    printed = []
    for value in (1, 1, 22):
        (tmp_path / "cilm/runtime/setting.py").write_text(f"VALUE = {value}")
        printed.append(subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True).strip())
    assert printed == ["1 0", "1 1", "22 0"]


def test_a_seed_gives_the_same_draws_on_the_run_that_compiles_and_on_the_next(tmp_path):
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(tmp_path),
        "PYTHONPATH": str(Path(__file__).parents[1]),
    }
    first, second = (
        subprocess.run([sys.executable, "-c", SEEDED_FIT], env=environment, capture_output=True, check=True)
        for _ in range(2)
    )
    assert b"Compiling" in first.stderr
    assert b"Compiling" not in second.stderr
    assert first.stdout == second.stdout
