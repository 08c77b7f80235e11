"""A folder holds one whole run, whatever goes wrong, and keeps the user's files."""

import errno
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import pytest

from cilm.runtime import folders
from cilm.runtime.errors import InputError
from cilm.runtime.files import check_writable
from cilm.runtime.folders import replace_run

OLD = {"report.html": b"old page", "risk.csv": b"old risk", "alarm.csv": b"old alarm"}
NEW = {"report.html": b"new page", "risk.csv": b"new risk", "covariates.csv": b"new covariates"}
MINE = {"notes.txt": b"mine"}


def held(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*") if path.is_file()}


def start(folder):
    replace_run(folder, "report", OLD)
    (folder / "notes.txt").write_bytes(b"mine")
    return folder


@pytest.fixture(params=["links", "no links"])
def folder(request, tmp_path, monkeypatch):
    if request.param == "no links":
        monkeypatch.setattr(folders, "_link_old", lambda *_: False)
    return start(tmp_path / "out")


def test_a_run_takes_the_place_of_all_the_last_one_s_files(folder):
    assert replace_run(folder, "report", NEW) == []
    assert held(folder) == NEW | MINE
    assert not any(path.is_symlink() or path.is_dir() for path in folder.iterdir())


@pytest.mark.parametrize("name", ["risk.csv", "alarm.csv", "covariates.csv", "report.html"])
def test_a_file_that_the_user_edited_or_made_is_kept(folder, name):
    for turn in (1, 2):
        replace_run(folder, "report", OLD)
        (folder / name).write_bytes(b"edit %d" % turn)
        (note,) = replace_run(folder, "report", NEW)
    assert held(folder) == NEW | MINE
    assert sorted(held(folder / "kept").values()) == [b"edit 1", b"edit 2"]
    assert note.code == "files-set-aside" and f"{Path(name).stem}-2" in note


def test_a_file_of_the_user_s_that_equals_ours_stays_theirs(folder):
    (folder / "covariates.csv").write_bytes(NEW["covariates.csv"])
    assert replace_run(folder, "report", NEW) == replace_run(folder, "report", OLD) == []
    assert held(folder)["covariates.csv"] == NEW["covariates.csv"]


def test_files_with_no_list_are_set_aside_and_not_deleted(folder):
    (folder / ".cilm-report.json").unlink()
    replace_run(folder, "report", NEW, unlisted=["alarm.csv"])
    assert (held(folder), held(folder / "kept")) == (NEW | MINE, OLD)


def test_another_kind_of_run_leaves_this_one_s_files(folder):
    replace_run(folder, "predict", {"curves.csv": b"curves"})
    assert held(folder) == OLD | MINE | {"curves.csv": b"curves"}


def test_a_list_cannot_reach_outside_its_folder(folder):
    (outside := folder.parent / "outside.csv").write_bytes(b"mine")
    (folder / ".cilm-report.json").write_text(json.dumps({"../outside.csv": folders._digest(outside)}))
    replace_run(folder, "report", NEW)
    assert outside.read_bytes() == b"mine"


@pytest.mark.parametrize("locked", list(OLD))
def test_a_file_that_excel_has_locked_leaves_the_old_run(folder, locked, monkeypatch):
    replace = os.replace

    def refusing(source, target):
        if folder / locked in (Path(source), Path(target)):
            raise PermissionError(errno.EACCES, "in use", str(source), None, str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    with pytest.raises(InputError, match=f"{locked}.*Excel.*unchanged"):
        replace_run(folder, "report", NEW)
    assert held(folder) == OLD | MINE
    monkeypatch.setattr(os, "replace", replace)
    assert replace_run(folder, "report", NEW) == []


def test_a_lock_is_found_before_the_work_starts(tmp_path, monkeypatch):
    (path := tmp_path / "risk.csv").touch()

    def refusing(self, mode):
        raise PermissionError(errno.EACCES, "in use")

    monkeypatch.setattr(Path, "open", refusing)
    with pytest.raises(InputError, match=r"risk\.csv.*Excel"):
        check_writable(path)


def test_a_full_disk_leaves_the_old_run(folder, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="Free some space") as error:
        replace_run(folder, "report", NEW)
    assert error.value.code == "cannot-write"
    assert held(folder) == OLD | MINE and not any(path.is_dir() for path in folder.iterdir())


KILLED = f"""
import os, signal, sys
from pathlib import Path
import filelock
from cilm.runtime import folders

if sys.argv[2] == "False":
    folders._link_old = lambda *_: False
for turn in range(200):
    if os.fork() == 0:
        left = [turn]
        def hook(event, arguments):
            if event in ("os.rename", "os.symlink", "os.link", "os.remove", "os.rmdir", "os.mkdir"):
                left[0] -= 1
                if left[0] < 0:
                    os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(hook)
        folders.replace_run(Path(sys.argv[1], str(turn)), "report", {NEW!r})
        os._exit(0)
    if os.wait()[1] == 0:
        print(turn)
        break
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("links", [True, False])
def test_a_kill_at_any_moment_mixes_nothing(tmp_path, links):
    for turn in range(60):
        start(tmp_path / str(turn))
    done = subprocess.run(
        [sys.executable, "-c", KILLED, tmp_path, str(links)], capture_output=True, check=True
    )
    assert 10 < int(done.stdout) < 60
    for folder in (tmp_path / str(turn) for turn in range(int(done.stdout))):
        found = held(folder)
        if links or "report.html" in found:
            assert found in (OLD | MINE, NEW | MINE)
        else:
            assert found.items() <= (OLD | MINE).items() or found.items() <= (NEW | MINE).items()
        replace_run(folder, "other", {})
        assert held(folder) in (OLD | MINE, NEW | MINE)
        assert replace_run(folder, "report", NEW) == []
        assert held(folder) == NEW | MINE and not any(path.is_symlink() for path in folder.iterdir())


def test_runs_at_once_take_turns(folder):
    turns = count()

    def run(_):
        turn = next(turns)
        return replace_run(folder, "report", dict.fromkeys([*OLD, f"{turn}.csv"], b"%d" % turn))

    with ThreadPoolExecutor(4) as pool:
        assert not any(pool.map(run, range(12)))
    found = held(folder)
    assert found == dict.fromkeys([*OLD, f"{int(found['risk.csv'])}.csv"], found["risk.csv"]) | MINE


def test_a_fit_that_is_not_replaced_is_set_aside(folder):
    replace_run(folder, "report", OLD | {"full.nc": b"full", "composite.nc": b"old"})
    (note,) = replace_run(folder, "report", NEW | {"composite.nc": b"new"})
    assert held(folder / "kept") == {"full.nc": b"full"} and "full.nc" in note
    assert note.code == "fits-set-aside"
    assert held(folder) == NEW | MINE | {"composite.nc": b"new"}


def test_an_earlier_page_is_named_for_as_long_as_it_is_there(folder):
    for _ in range(2):
        (note,) = replace_run(folder, "report", {"today.html": b"page", "risk.csv": b"risk"})
        assert note.startswith("report.html") and note.code == "page-of-earlier-run"
