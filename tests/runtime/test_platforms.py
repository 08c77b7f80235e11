"""Windows, macOS and containers, by imitation."""

import copy
import os
import pickle
import shlex
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest
from reporting.pages import QUICK, QUICK_FLAGS, WINDOW, example_table

import cilm
from cilm.cli.main import run
from cilm.reporting.page.tables import fit_files
from cilm.runtime import container
from cilm.runtime.limits import require_memory
from cilm.runtime.parallel import job, run_tasks, using
from cilm.text import shell

OUTBREAK = cilm.read_outbreak(example_table(), period=4)


@pytest.fixture(scope="module")
def fit():
    return cilm.fit(cilm.Model(), OUTBREAK, WINDOW, **QUICK)


def test_a_tilde_is_the_home_folder(fit, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    fit.save("~/fit.nc")
    cilm.report(cilm.load("~/fit.nc"), "~/page", steps=1, simulations=20, controls={})
    Path("home/options.toml").write_text("steps = 2")
    assert run(["predict", "~/fit.nc", "--config", "~/options.toml", "--out", "~/ahead"]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert Path("home/page/report.html").is_file() and Path("home/ahead/risk.csv").is_file()


def test_output_in_a_code_page_that_lacks_an_id_s_letters(tmp_path):
    example_table().assign(id=lambda t: "Ł" + t["id"]).to_csv(tmp_path / "Łódź.csv", index=False)
    words = [
        "analyse",
        "Łódź.csv",
        "--period=4",
        "--window=3:12",
        "--full-only",
        "--simulations=50",
        "--out=Ł",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "cilm", *words, *QUICK_FLAGS],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert done.returncode == 0, done.stderr
    assert b" \\u0141p" in done.stdout
    assert "Łp1," in (tmp_path / "Ł/risk.csv").read_text(encoding="utf-8")


def test_the_main_thread_never_waits_without_a_time_limit(monkeypatch):
    limits, wait = [], threading.Condition.wait

    def noted(self, timeout=None):
        if (
            threading.current_thread() is threading.main_thread()
            and "start" not in sys._getframe(2).f_code.co_name
        ):
            limits.append(timeout)
        return wait(self, timeout)

    monkeypatch.setattr(threading.Condition, "wait", noted)
    with using(threads=2):
        list(run_tasks(time.sleep, [0.05] * 8, ""))
    assert limits and None not in limits


def test_threads_leave_the_warning_filters_alone(tmp_path):
    example_table().to_excel(tmp_path / "farms.xlsx", index=False)

    def work(_):
        cilm.Likelihood(
            cilm.Model(susceptibility="z + zone"), cilm.read_outbreak(tmp_path / "farms.xlsx", period=4)
        )

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(24)))
        assert not [rule for rule in warnings.filters if rule[:4] == ("ignore", None, Warning, None)]
        warnings.warn("still heard", cilm.CilmWarning, stacklevel=1)
    assert str(caught[-1].message) == "still heard"


@pytest.mark.parametrize("record", [False, True], ids=["ignored, as by ArviZ", "recorded, as by Numba"])
def test_a_job_warns_though_libraries_cross_their_filters_on_its_threads(record):
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def library(first):
        assert first or first_in.wait(60)
        with warnings.catch_warnings(record=record):
            if not record:
                warnings.simplefilter("ignore")
            (first_in if first else second_in).set()
            assert (second_in if first else first_out).wait(60)
        first_out.set()

    @job
    def work(threads):
        list(run_tasks(library, [True, False], ""))
        return SimpleNamespace(notices=["from the job"])

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work(threads=2)
        warnings.warn("afterwards", stacklevel=1)
    assert [str(each.message) for each in caught] == ["from the job", "afterwards"]


@pytest.mark.parametrize(
    "model",
    [
        cilm.Model(),
        cilm.Model("zone", susceptibility="C(z)", transmissibility="scale(x)", vary=["alpha"], alarm="hill"),
        cilm.Model(spark="constant", spark_covariates="z", networks={"zone": "column:zone"}, regions="zone"),
    ],
)
def test_a_likelihood_can_be_pickled(model):
    likelihood = cilm.Likelihood(model, OUTBREAK, WINDOW)
    point = dict.fromkeys(likelihood.parameters, 0.3)
    expected = likelihood.value_and_gradient(point)
    for other in (pickle.loads(pickle.dumps(likelihood)), copy.deepcopy(likelihood)):
        assert other.value_and_gradient(point) == expected


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/",
            {
                "memory.max": 2e9,
                "memory.current": 1.5e9,
                "memory.stat": "anon 1\ninactive_file 500000000",
                "cpu.max": "150000 100000",
            },
        ),
        (
            "0::/job/step",
            {
                "job/step/memory.max": "max",
                "job/memory.max": 1e9,
                "job/cpu.max": "200000 100000",
                "job/step/cpu.max": "max 100000",
            },
        ),
        (
            "4:memory:/docker/a\n3:cpu,cpuacct:/docker/a",
            {
                "memory/memory.limit_in_bytes": 3e9,
                "memory/memory.usage_in_bytes": 2e9,
                "cpu/cpu.cfs_quota_us": 2e5,
                "cpu/cpu.cfs_period_us": 1e5,
            },
        ),
    ],
)
def test_a_container_s_limits_are_kept(membership, files, tmp_path, monkeypatch):
    for name, content in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content if isinstance(content, str) else f"{content:.0f}\n")
    monkeypatch.setattr(container, "_GROUPS", tmp_path)
    monkeypatch.setattr(container, "_MEMBERSHIP", tmp_path / "membership")
    assert container.cores.__wrapped__() == 2
    with pytest.raises(cilm.InputError, match=r"1\.0 GB is free") as error:
        require_memory(
            1.2e9, "The job", "Use fewer --chains or a shorter --time-unit.", options=["chains", "time_unit"]
        )
    assert error.value.code == "not-enough-memory"
    assert error.value.notice.options == {"chains": None, "time_unit": None}


@pytest.mark.parametrize(
    "word", ["Date culled", "a&b", "log(x)", "it's", 'say "no"', "$HOME", "a\\b c\\", "", "a|b"]
)
def test_a_word_survives_a_posix_shell(word):
    assert shlex.split(shell.quote(word)) == [word]


def test_a_command_survives_the_shell_of_this_system(monkeypatch):
    monkeypatch.setattr(shell, "_IS_WINDOWS", sys.platform == "win32")
    words = ["Date culled", "a&b", "log(x)", "it's", "$HOME", "a\\b c\\", "", "a|b"]
    line = shell.command([sys.executable, "-S", "-c", "import sys; print(sys.argv[1:])", *words])
    assert subprocess.check_output(line, shell=True, text=True).strip() == str(words)


def test_a_command_for_cmd_exe_has_only_double_quotation_marks(monkeypatch):
    monkeypatch.setattr(shell, "_IS_WINDOWS", True)
    words = [
        "C:\\data\\farms.csv",
        "My results\\",
        *shell.flag("never", -1),
        *shell.flag("prior", "beta=gamma(4, 2)"),
    ]
    assert shell.command(words) == r'C:\data\farms.csv "My results\\" --never=-1 --prior "beta=gamma(4, 2)"'


def test_no_fit_takes_the_name_of_a_windows_device():
    assert list(fit_files(["con", "AUX", "contact"]).values()) == ["con-fit.nc", "AUX-fit.nc", "contact.nc"]
