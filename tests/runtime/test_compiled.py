import shutil
import subprocess
import sys
from pathlib import Path

import cilm

SCRIPT = """
from cilm.runtime.compiled import compiled
from cilm.setting import VALUE

@compiled
def value():
    return VALUE

print(value(), len(value.stats.cache_hits))
"""


def test_the_cache_is_used_until_a_constant_in_another_file_changes(tmp_path):
    shutil.copytree(
        Path(cilm.__file__).parent, tmp_path / "cilm", ignore=shutil.ignore_patterns("__pycache__")
    )
    (tmp_path / "script.py").write_text(SCRIPT)
    printed = []
    for value in (1, 1, 22):
        (tmp_path / "cilm/setting.py").write_text(f"VALUE = {value}")
        printed.append(subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True).strip())
    assert printed == ["1 0", "1 1", "22 0"]
