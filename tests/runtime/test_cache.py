"""The cache of machine code is never fatal and never stale. Each `run` stands for a new process."""

import errno
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import filelock
import numba
import pytest
from numba.core import caching
from numba.core.codegen import JITCPUCodegen

import cilm
from cilm.runtime.machine_code import cache, cached_dispatcher

PROGRAM = """
import tiny_near
import tiny_near as renamed
from cilm.runtime.compiled import compiled
from tiny_near import DERIVED, TABLE, Pair, part, second, unit

@compiled
def value(x):
    return {expression}
"""
NEAR = """
import numpy as np
from cilm.runtime.compiled import compiled, subroutine
from tiny_far import NUMBER, Pair

DERIVED, TABLE = NUMBER + 10, np.array([0, NUMBER])

@subroutine
def part(x):
    return x * NUMBER

@compiled
def unit(x) -> int:
    return x * NUMBER

@compiled
def second(pair) -> int:
    return pair.second
"""
FAR = """
from collections import namedtuple

NUMBER = {number}
Pair = namedtuple("Pair", ["first", "second"] if NUMBER == 1 else ["second", "first"])
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Write a program of three files and import it afresh, to give its compiled function."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(cached_dispatcher.DiskCache, "_has_complained", False)

    def forget():
        for name in ("tiny", "tiny_near", "tiny_far"):
            sys.modules.pop(name, None)

    def run(expression="x + 1", number=1):
        (tmp_path / "tiny.py").write_text(PROGRAM.format(expression=expression))
        (tmp_path / "tiny_near.py").write_text(NEAR)
        (tmp_path / "tiny_far.py").write_text(FAR.format(number=number))
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("tiny").value

    yield run
    forget()


def outcome(function, x=3):
    """Its result, and whether its code came from the disk."""
    return function(x), bool(function.dispatcher.stats.cache_hits)


def kept(folder):
    return sorted(folder.glob("__pycache__/*.nb?"))


@pytest.mark.parametrize(
    ("expression", "before", "after"),
    [
        ("DERIVED", 11, 12),
        ("tiny_near.DERIVED", 11, 12),
        ("renamed.TABLE[1]", 1, 2),
        ("sum([TABLE[1] for _ in range(x)])", 3, 6),
        ("part(x)", 3, 6),
        ("unit(x)", 3, 6),
        ("second(Pair(x, 7))", 7, 3),
    ],
)
def test_the_cache_is_used_until_something_changes_two_files_away(run, expression, before, after):
    outcomes = [outcome(run(expression, number)) for number in (1, 1, 2)]
    assert outcomes == [(before, False), (before, True), (after, False)]


def test_a_change_to_code_that_is_not_used_costs_no_compiling(run):
    assert [outcome(run(number=number)) for number in (1, 2)] == [(4, False), (4, True)]


def test_a_file_edited_after_its_import_leaves_no_stale_code(run, tmp_path):
    function = run("DERIVED", 1)
    (tmp_path / "tiny_far.py").write_text(FAR.format(number=2))
    assert (function(3), run("DERIVED", 2)(3)) == (11, 12)


def test_a_setting_of_numba_takes_effect(run, monkeypatch):
    assert run("TABLE[:1][x]")(0) == 0
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    with pytest.raises(IndexError):
        run("TABLE[:1][x]")(1)


def test_a_change_to_the_way_of_compiling_is_noticed(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    for package in ("options", "runtime"):
        shutil.copytree(Path(cilm.__file__).parent / package, tmp_path / "cilm" / package, ignore=ignored)
    (tmp_path / "cilm/__init__.py").touch()
    (tmp_path / "script.py").write_text(
        "from cilm.runtime.compiled import compiled\n"
        "value = compiled(lambda: 1)\n"
        "print(value(), len(value.dispatcher.stats.cache_hits))"
    )

    def printed_after_editing(name):
        if name is not None:
            with (tmp_path / "cilm/runtime" / name).open("a") as file:
                file.write("EDITED = True\n")
        return subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True).strip()

    edits = [None, None, "machine_code/packing.py", "machine_code/linking.py"]
    assert list(map(printed_after_editing, edits)) == ["1 0", "1 1", "1 0", "1 0"]


DAMAGE = {
    "empty": lambda content: b"",
    "cut early": lambda content: content[:20],
    "cut late": lambda content: content[:-1],
    "zeroed": lambda content: bytes(len(content)),
    "altered": lambda content: content.replace(b"ELF", b"FLE")[:-9] + b"x" + content[-8:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_mended(run, tmp_path, damage):
    assert run("unit(x) + 1")(3) == 4
    assert len(kept(tmp_path)) == 2
    for file in kept(tmp_path):
        file.write_bytes(DAMAGE[damage](file.read_bytes()))
    function = run("unit(x) + 1")
    assert cache.is_missing(function.dispatcher)
    assert [outcome(function), outcome(run("unit(x) + 1"))] == [(4, False), (4, True)]


def test_cached_code_still_runs_when_the_file_of_what_it_calls_is_damaged(run, tmp_path):
    run("unit(x) + 1")(3)
    (callee,) = (file for file in kept(tmp_path) if file.name.startswith("tiny_near.unit"))
    callee.write_bytes(b"")
    assert outcome(run("unit(x) + 1")) == (4, True)


def test_the_code_for_other_types_is_never_taken(run, tmp_path):
    function = run()
    assert (function(3), function(0.5)) == (4, 1.5)
    one, other = kept(tmp_path)
    one.write_bytes(other.read_bytes())
    function = run()
    assert (function(3), function(0.5)) == (4, 1.5)


def test_a_full_disk_is_said_once_and_the_run_goes_on(run, tmp_path, monkeypatch, capsys):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full)
        assert run("unit(x) + 1")(3) == 4
    said = capsys.readouterr().err
    assert said.count("No space left") == 1 and "NUMBA_CACHE_DIR" in said
    assert {file.suffix for file in (tmp_path / "__pycache__").iterdir()} <= {".lock"}
    assert outcome(run("unit(x) + 1")) == (4, False)


def test_it_runs_with_no_folder_to_write_to(run, monkeypatch, capsys):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    function = run()
    assert (function(3), cache.is_missing(function.dispatcher)) == (4, False)
    assert "the next will compile again" in capsys.readouterr().err


def test_it_runs_when_its_folder_has_become_a_file(run, tmp_path):
    function = run()
    function(3)
    shutil.rmtree(tmp_path / "__pycache__")
    (tmp_path / "__pycache__").touch()
    assert function(0.5) == 1.5


def test_each_processor_has_its_own_code_and_its_own_lock(run, monkeypatch):
    locks, acquire = [], filelock.FileLock.acquire

    def spy(lock, *arguments, **options):
        locks.append(lock.lock_file)
        return acquire(lock, *arguments, **options)

    monkeypatch.setattr(filelock.FileLock, "acquire", spy)
    assert [outcome(run()), outcome(run())] == [(4, False), (4, True)]
    assert not cache.is_missing(run().dispatcher)
    monkeypatch.setattr(JITCPUCodegen, "magic_tuple", lambda _: ("another", "processor", ""))
    assert cache.is_missing(run().dispatcher)
    assert outcome(run()) == (4, False)
    assert len(locks) == len(set(locks)) == 2


def test_a_lock_that_is_never_released_only_delays(run, monkeypatch, capsys):
    monkeypatch.setattr(cache, "_SILENT_SECONDS", 0.01)
    monkeypatch.setattr(cache, "_PATIENT_SECONDS", 0.01)
    function = run()
    with filelock.FileLock(function.dispatcher.disk_cache.file_for((numba.int64,)).with_suffix(".lock")):
        assert function(3) == 4
    assert "Waiting for a second process" in capsys.readouterr().err
