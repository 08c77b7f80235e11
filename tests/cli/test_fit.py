import json
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from outbreaks import line, random_table

import cilm
from cilm.cli.main import run

COMMAND = [sys.executable, "-m", "cilm"]


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random_table(1).to_csv("herd.csv", index=False)
    return "herd.csv"


def output(capsys, *arguments):
    assert run([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_fit_prints_what_it_understood_and_what_python_gives(file, capsys):
    assert run(["fit", file, "--period=5", "--clusters=kmeans:3", "--seed=4", "--out=out/fit.nc"]) == 0
    printed, fit = capsys.readouterr(), cilm.load("out/fit.nc")
    assert "24 individuals" in printed.err
    assert f"WAIC {fit.waic:.1f}" in printed.out
    same = cilm.fit(cilm.Model(cilm.KMeans(3)), cilm.read_outbreak(file, period=5), seed=4)
    assert fit.summary().equals(same.summary())
    found = output(capsys, "fit", file, "--period=5", "--clusters=kmeans:3", "--seed=4")
    assert found["parameters"] == same.summary().to_dict("index")
    assert found["waic"] == same.waic


def test_flags_build_the_model(file):
    flags = "--clusters dpmm-spatial --dpmm max_clusters=5,iterations=100 --vary alpha,beta --fixed beta_between=1"
    flags += " --prior alpha=gamma(2,3) --network pen=column:county --draws 20 --warmup 50 --out fit.nc"
    assert run(["fit", file, "--period=5", *flags.split()]) == 0
    fit = cilm.load("fit.nc")
    assert fit.model.clusters == cilm.DPMM(temporal=False, max_clusters=5, iterations=100)
    assert (fit.model.vary, fit.fixed, fit.priors["alpha"]) == (
        ("alpha", "beta"),
        {"beta_between": 1},
        "gamma(2, 3)",
    )
    assert "network.pen" in fit.draws


def test_options_from_a_file_give_way_to_typed_ones(file, tmp_path, capsys, refusal):
    (tmp_path / "a.toml").write_text(
        "period = 2\nwindow = [1, 4]\ndraws = 50\n[loglik]\nat = {alpha = 0.1, beta = 1}"
    )
    typed = output(capsys, "loglik", file, "--period=5", "--window=1:4", "--at=alpha=0.1,beta=1")
    assert output(capsys, "loglik", file, "--config", "a.toml", "--period", "5") == typed
    (tmp_path / "a.toml").write_text("peroid = 2")
    refusal(["fit", file, "--config=a.toml"], "unknown-name", "Did you mean 'period'")


@pytest.mark.parametrize(
    ("table", "flags", "code", "words"),
    [
        (line([1, 2, 9, np.nan]), "--period 2", "no-source", ["row 4", "--spark constant"]),
        (
            line([1, 2, 3, np.nan]).assign(x=[0, 1, 1, 2]),
            "",
            "shared-positions",
            ["rows 3 and 4", "offset-power"],
        ),
        (line([1, 2, 3, np.nan], removed=[5, 1, 5, np.nan]), "", "events-out-of-order", ["row 3"]),
        (line([1, 2, 3, np.nan]), "--x east", "unknown-column", ["east", "infected"]),
        (line([1, 2, 3, np.nan]), "--window 5:4", "empty-window", ["--window"]),
        (line([1, 2, 3, 3]), "--window 5:9", "nobody-at-risk", ["--window"]),
        (line([1, 2, 3, np.nan]), "--chains many", None, ["--chains"]),
        (line([1, 2, 3, np.nan]), "--colour red", None, ["--colour", "--help"]),
    ],
)
def test_bad_input_exits_with_a_message_and_no_output(tmp_path, refusal, table, flags, code, words):
    table.to_csv(tmp_path / "bad.csv", index=False)
    arguments = [
        "fit",
        str(tmp_path / "bad.csv"),
        *flags.split(),
        "--json",
        "--out",
        str(tmp_path / "fit.nc"),
    ]
    refusal(arguments, code, *words)
    assert [path.name for path in tmp_path.iterdir()] == ["bad.csv"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("analyse herd.csv", "Give a value for --out. The folder for report.html"),
        ("fit", "Give a value for FILE. The table of individuals"),
        ("analyse herd.csv --oot results", "Did you mean --out"),
    ],
)
def test_a_missing_value_is_named_and_described(capsys, arguments, words):
    assert run(arguments.split()) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("out", "code"), [("herd.csv", "would-overwrite-input"), ("herd.csv/fit.nc", "cannot-write")]
)
def test_a_bad_destination_is_refused(file, refusal, out, code):
    refusal(["fit", file, "--out", out], code, out)


@pytest.mark.parametrize(
    "command", ["fit", "backtest", "simulate --at=alpha=1,beta=2", "cluster --clusters=kmeans:2"]
)
def test_no_command_writes_over_a_file_that_it_reads(file, refusal, tmp_path, command):
    (tmp_path / "weather.csv").write_text("time,rain\n0,1\n5,2\n")
    name, *flags = command.split()
    for out in (file, "weather.csv"):
        refusal([name, file, *flags, "--time-covariates=weather.csv", "--out", out], "would-overwrite-input")


def test_a_network_is_not_written_over(file, refusal, tmp_path):
    (tmp_path / "moves.csv").write_text("source,target\n1,2\n")
    refusal(
        ["backtest", file, "--network=moves=undirected:moves.csv", "--out=moves.csv"], "would-overwrite-input"
    )


def test_a_saved_fit_is_not_written_over_by_what_it_averted(file, refusal):
    assert run(["fit", file, "--out=fit.nc"]) == 0
    refusal(["averted", "fit.nc", "--out=fit.nc"], "would-overwrite-input")


def test_a_disk_that_fills_leaves_the_earlier_fit(file, tmp_path):
    resource = pytest.importorskip("resource", reason="Windows cannot limit the size of a file")
    assert run(["fit", file, "--out=fit.nc"]) == 0
    before = (tmp_path / "fit.nc").read_bytes()
    done = subprocess.run(
        [*COMMAND, "fit", file, "--out=fit.nc"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2,) * 2),
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert "Free some space" in done.stderr
    assert "Compiling" not in done.stderr
    assert (tmp_path / "fit.nc").read_bytes() == before


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process alone")
@pytest.mark.parametrize("model", ["--clusters=kmeans:8 --vary=alpha,beta", "--latent=1 --uncertain=latent"])
def test_ctrl_c_stops_a_long_warm_up(file, tmp_path, model):
    arguments = [*COMMAND, "fit", file, *model.split(), "--warmup=200000", "--out=fit.nc"]
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job inherits "ignore"
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as process:
        assert any(line.startswith("Sampling") for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.stderr.read().splitlines()[-1] == "Stopped."
    assert process.returncode == 130
    assert not (tmp_path / "fit.nc").exists()
