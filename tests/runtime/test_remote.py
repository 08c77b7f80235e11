"""A real scheduler and real worker processes, all on loopback."""

import logging
import os
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from outbreaks import random_table, read

import cilm
from cilm.cli.main import run
from cilm.runtime import dask_connection, remote
from cilm.runtime.parallel import run_tasks, using
from cilm.workflows.study.journal import Journal

dask, distributed = pytest.importorskip("dask"), pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
STUDY = {
    "scenarios": ["tight3"],
    "replicates": 2,
    "clusters": ["kmeans:3"],
    "sparks": ["constant", "m2", "m4"],
    "draws": 50,
    "warmup": 50,
    "simulations": 40,
    "seed": 1,
}


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes, self.workers, self.client = folder, [], [], None

    def __enter__(self):
        file = self.folder / "scheduler.json"
        self.scheduler = self._start("dask_scheduler", "--port", "0", "--scheduler-file", file)
        try:
            wait_until(file.exists)
            self.client = distributed.Client(scheduler_file=str(file), set_as_default=False)
        except BaseException:
            self.__exit__()
            raise
        self.address = self.client.scheduler.address
        return self

    def __exit__(self, *error):
        if self.client is not None:
            dask_connection.close_client(self.client)
        for process in self.processes:
            process.kill()
            process.wait()

    def _start(self, program, *arguments, **environment):
        with (self.folder / "log").open("a") as log:
            command = [sys.executable, "-m", f"distributed.cli.{program}", *arguments, *LOOPBACK]
            self.processes.append(
                subprocess.Popen(command, stderr=log, cwd=self.folder, env=os.environ | environment)
            )
        return self.processes[-1]

    def staff(self, n_workers, **environment):
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < n_workers:
            options = ["--no-nanny", "--nthreads", "1", "--local-directory", self.folder]
            self.workers.append(self._start("dask_worker", self.address, *options, **environment))
        wait_until(lambda: len(self.client.nthreads()) == n_workers)

    def tasks_done(self):
        return sum(self.client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@pytest.fixture(scope="module")
def lasting_cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def cluster(lasting_cluster):
    lasting_cluster.staff(2)
    return lasting_cluster


@pytest.fixture(scope="module")
def local_fit():
    return cilm.fit(cilm.Model(clusters="zone"), read(random_table(3), period=3), (1, 7), seed=1, draws=100)


@pytest.fixture(scope="module")
def local_study(tmp_path_factory):
    return cilm.study(out=tmp_path_factory.mktemp("study"), threads=1, **STUDY)


def test_tasks_run_on_both_workers_and_come_back_in_order(cluster):
    def slow_first(item):
        time.sleep(0.3 if item == 0 else 0.01)
        return item, os.getpid()

    with using(scheduler=cluster.address):
        items, places = zip(*run_tasks(slow_first, range(30), "Testing", remote=True), strict=True)
    assert list(items) == list(range(30))
    assert set(places) == {worker.pid for worker in cluster.workers}


def test_a_large_task_is_shared_and_its_arrays_stay_writable(cluster):
    numbers = np.arange(100_000.0)
    with using(scheduler=cluster.client):
        found = list(run_tasks(lambda i: (numbers[i], numbers.flags.writeable), [5, 7], "", remote=True))
    assert found == [(5, True), (7, True)]
    assert cluster.client.status == "running"


@pytest.mark.parametrize("kind", [cilm.InputError, ZeroDivisionError, OSError])
def test_a_tasks_error_reaches_the_caller(cluster, kind):
    def fail(item):
        raise kind("its own words")

    with using(scheduler=cluster.client), pytest.raises(kind, match="its own words"):
        list(run_tasks(fail, [1], "Testing", remote=True))


def test_the_set_up_pass_equals_the_local_one(cluster):
    outbreak, point = read(random_table(1, n=6000, side=200), period=3), {"alpha": 0.1, "beta": 2.0}
    value, gradient = cilm.Likelihood(cilm.Model(), outbreak, (1, 7)).value_and_gradient(point)
    before = cluster.tasks_done()
    with using(scheduler=cluster.address):
        spread = cilm.Likelihood(cilm.Model(), outbreak, (1, 7)).value_and_gradient(point)
    assert cluster.tasks_done() >= before + 2
    assert spread == (pytest.approx(value, rel=1e-13), pytest.approx(gradient, rel=1e-12))


def test_chains_equal_the_local_ones(cluster, local_fit):
    before = cluster.tasks_done()
    fit = cilm.fit(local_fit.model, local_fit.outbreak, (1, 7), seed=1, draws=100, scheduler=cluster.client)
    assert cluster.tasks_done() >= before + 4
    for name, draws in local_fit.draws.items():
        np.testing.assert_allclose(fit.draws[name], draws, rtol=1e-9)


def test_remote_chains_stop_at_a_time_limit_with_the_draws_of_local_ones(cluster, local_fit):
    given, sampling = (
        (local_fit.model, local_fit.outbreak, (1, 7)),
        {"seed": 1, "chains": 2, "target_accept": 0.9},
    )
    local = cilm.fit(*given, draws=20, **sampling)
    cilm.fit(*given, draws=20, scheduler=cluster.client, **sampling)  # so that the workers are ready
    fit = cilm.fit(*given, draws=4_000_000, time_limit=0.05, scheduler=cluster.client, **sampling)
    assert fit.stopped == ("time-limit", False)
    np.testing.assert_allclose(fit.draws["beta"][:, :20], local.draws["beta"], rtol=1e-9)


def test_chains_with_hidden_times_equal_the_local_ones_and_can_go_on(cluster, monkeypatch):
    monkeypatch.setattr("cilm.inference.fit.HIDDEN_DRAWS", 50)
    monkeypatch.setattr("cilm.inference.hidden.posterior._MOST_DRAWS", 75)
    table = random_table(3, n=60).rename(columns={"infected": "detected"})
    outbreak = cilm.read_outbreak(table, detected="detected", removed="culled", latent=1, never="none")
    local, before = cilm.fit(cilm.Model(delay=2), outbreak, (1, 7), seed=1), cluster.tasks_done()
    fit = cilm.fit(local.model, outbreak, (1, 7), seed=1, scheduler=cluster.client)
    assert cluster.tasks_done() >= before + 8 and fit.undetected.shape[1] > 50
    np.testing.assert_array_equal(fit.undetected, local.undetected)
    pd.testing.assert_frame_equal(fit.infection_times, local.infection_times)


def test_a_backtest_equals_the_local_one(cluster, local_fit):
    given = cilm.Model(spark="constant"), local_fit.outbreak, local_fit.window
    options = {
        "origins": [local_fit.window.last - n for n in (3, 2)],
        "steps": 2,
        "search": ["drift"],
        "draws": 50,
    }
    local, before = cilm.backtest(*given, **options, seed=1), cluster.tasks_done()
    spread = cilm.backtest(*given, **options, seed=1, scheduler=cluster.client)
    assert cluster.tasks_done() >= before + 2
    pd.testing.assert_frame_equal(spread.table, local.table)


def test_predictions_equal_the_local_ones(cluster, local_fit):
    options = {"after": 2, "simulations": 5000, "controls": {"ring": cilm.Control(cull_radius=2)}, "seed": 1}
    local, before = cilm.predict(local_fit, **options), cluster.tasks_done()
    spread = cilm.predict(local_fit, scheduler=cluster.address, **options)
    assert cluster.tasks_done() >= before + 2
    for table in ("curve", "risk", "totals"):
        pd.testing.assert_frame_equal(getattr(spread, table), getattr(local, table))


def test_a_worker_that_joins_with_another_version_refuses_the_work(cluster, monkeypatch):
    with using(scheduler=cluster.client):
        monkeypatch.setattr(remote, "__version__", "99")
        with pytest.raises(cilm.InputError, match="version 99, but a worker that has just joined"):
            list(run_tasks(abs, [1], "Testing", remote=True))


@pytest.mark.parametrize("kill", [False, True])
@pytest.mark.slow
def test_the_study_equals_the_local_one_even_if_a_worker_dies(
    cluster, local_study, kill, tmp_path, monkeypatch
):
    add, killed = Journal.add, []

    def add_and_kill(journal, record):
        add(journal, record)
        if kill and not killed and "waic" in record:
            busy = next(address for address, keys in cluster.client.processing().items() if keys)
            pid = cluster.client.run(os.getpid, workers=[busy])[busy]
            killed.append(next(worker for worker in cluster.workers if worker.pid == pid))
            killed[0].kill()
            killed[0].wait()

    monkeypatch.setattr(Journal, "add", add_and_kill)
    before = cluster.tasks_done()
    spread = cilm.study(out=tmp_path, scheduler=cluster.address, **STUDY)
    assert killed if kill else cluster.tasks_done() >= before + len(spread.fits)
    for table in ("fits", "curves"):
        pd.testing.assert_frame_equal(getattr(spread, table), getattr(local_study, table), rtol=1e-9)


def test_a_cluster_that_cannot_do_the_work_gets_a_message(tmp_path, monkeypatch):
    (tmp_path / "old/cilm").mkdir(parents=True)
    (tmp_path / "old/cilm/__init__.py").write_text("__version__ = '0.0.0.1'")
    with Cluster(tmp_path) as cluster:
        with monkeypatch.context() as patch:
            patch.setattr(dask_connection, "_CONNECT_SECONDS", 0.5)
            with refused_as("no-workers"), using(scheduler=cluster.client):
                pass

        cluster.staff(1, PYTHONPATH=str(tmp_path / "old"))
        started = time.monotonic()
        refused = pytest.raises(cilm.InputError, match=r"worker at \S+ has version 0\.0\.0\.1\. Install")
        with refused, using(scheduler=cluster.address):
            pass
        assert time.monotonic() - started < 20

        cluster.workers[0].kill()
        cluster.workers[0].wait()
        monkeypatch.setattr(remote, "_DESERTED_SECONDS", 0.5)
        with refused_as("no-workers"):
            list(remote.run_remotely(cluster.client, abs, [1]))

        cluster.scheduler.kill()
        cluster.scheduler.wait()
        with refused_as("scheduler-lost"):
            list(remote.run_remotely(cluster.client, abs, [1]))


def refused_as(code):
    return pytest.raises(cilm.InputError, check=lambda error: error.code == code)


@contextmanager
def small_cluster(**options):
    """One worker, in this process. It starts much faster than `Cluster`."""
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=logging.CRITICAL,
        **{"protocol": "tcp"} | options,
    ) as cluster:
        yield cluster


def test_a_lost_scheduler_is_reported_even_if_its_client_then_fails_to_close(monkeypatch):
    close = distributed.Client.close

    def close_second(client):
        close(client)
        raise RuntimeError("Cannot change state of expiring Timeout")

    with small_cluster() as cluster, monkeypatch.context() as patch:
        patch.setattr(distributed.Client, "close", close_second)
        with refused_as("scheduler-lost"), using(scheduler=cluster.scheduler_address):
            raise dask_connection.scheduler_lost()


@pytest.mark.parametrize("replaced", [False, True])
def test_workers_that_go_between_a_tasks_end_and_its_fetching(replaced, monkeypatch):
    monkeypatch.setattr(remote, "_POLL_SECONDS", 0.1)
    monkeypatch.setattr(remote, "_DESERTED_SECONDS", 60 if replaced else 0.5)
    with (
        ThreadPoolExecutor(1) as thread,
        small_cluster() as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        results = remote.run_remotely(client, abs, [-1, -2], ordered=False)
        first = next(results)
        wait_until(lambda: all(state.status == "finished" for state in client.futures.values()))
        time.sleep(0.2)  # for its callback to have run too
        cluster.sync(cluster.workers[0].close)
        wait_until(lambda: not client.nthreads())
        rest = thread.submit(list, results)
        if replaced:
            cluster.scale(2)
            assert sorted([first, *rest.result(timeout=60)]) == [1, 2]
        else:
            with refused_as("no-workers"):
                rest.result(timeout=20)


def certificates(folder, name):
    """The settings of a cluster that is its own authority."""
    if shutil.which("openssl") is None:
        pytest.skip("needs openssl")
    key, cert = (str(folder / f"{name}.{ending}") for ending in ("key", "pem"))
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={name}"]
    subprocess.run([*command, "-keyout", key, "-out", cert], check=True, capture_output=True)
    roles = ("client", "scheduler", "worker")
    files = {f"tls_{role}_{part}": file for role in roles for part, file in (("key", key), ("cert", cert))}
    return distributed.Security(tls_ca_file=cert, require_encryption=True, **files)


def configured(security, **changes):
    files = {"ca-file": security.tls_ca_file, "client.cert": security.tls_client_cert}
    files |= {"client.key": security.tls_client_key, **changes}
    return dask.config.set({f"distributed.comm.tls.{name}": file for name, file in files.items()})


def test_a_cluster_with_tls(tmp_path, monkeypatch):
    own, foreign = certificates(tmp_path, "own"), certificates(tmp_path, "foreign")

    def work(scheduler):
        with using(scheduler=scheduler):
            return list(run_tasks(abs, [-1, -2], "Testing", remote=True))

    with small_cluster(protocol="tls", security=own) as cluster:
        address = cluster.scheduler_address
        assert address.startswith("tls://127.0.0.1:") and work(cluster) == [1, 2]
        with configured(own):
            assert work(address) == [1, 2]
        monkeypatch.setitem(sys.modules, "site_keys", SimpleNamespace(load=lambda _: own))
        with dask.config.set({"distributed.client.security-loader": "site_keys.load"}):
            assert work(address) == [1, 2]

        with refused_as("tls-certificates-missing"):
            work(address)
        with configured(foreign), refused_as("tls-refused"):
            work(address)
        lost = configured(own, **{"ca-file": str(tmp_path / "lost.pem")})
        with lost, refused_as("tls-certificates-unreadable"):
            work(address)
        required = dask.config.set({"distributed.comm.require-encryption": True})
        with required, configured(own), refused_as("encryption-required"):
            work(address.replace("tls", "tcp"))


@pytest.mark.parametrize("listening", [False, True], ids=["refusing", "silent"])
def test_an_unreachable_scheduler_gets_a_quick_message(listening, tmp_path, capsys, monkeypatch):
    if listening:
        monkeypatch.setattr(dask_connection, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        if listening:
            reserved.listen()
        address, started = f"tcp://127.0.0.1:{reserved.getsockname()[1]}", time.monotonic()
        assert run(["study", "--out", str(tmp_path / "study"), "--scheduler", address]) == 2
    assert time.monotonic() - started < 20
    assert f"No Dask scheduler answered at {address}" in capsys.readouterr().err
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize("scheduler", ["", 8786])
def test_what_is_not_an_address_is_refused(scheduler):
    with refused_as("invalid-scheduler"), using(scheduler=scheduler):
        pass


def test_without_dask_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(cilm.InputError, match=r'pip install "dask\[distributed\]"'), using(scheduler=""):
        pass


def test_dask_is_not_imported_without_a_scheduler(tmp_path):
    options = STUDY | {"replicates": 1, "sparks": ["m2"]}
    script = f"""if True:
        import sys, cilm
        cilm.study(out="study", threads=1, **{options})
        print(sorted({{"dask", "distributed"}} & set(sys.modules)))
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "[]\n", done.stderr
