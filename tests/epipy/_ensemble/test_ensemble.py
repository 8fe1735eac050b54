import io
import multiprocessing
import os
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import epipy as ep
from epipy._ensemble import Job, progress, runner, workers
from families import FAMILIES
from support import assert_same_runs, assert_stoppable

SIR, START = ep.sir(2, 1), {"S": 200, "I": 5}


@pytest.fixture(scope="module")
def processes():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONHASHSEED", "12345")
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "silence_logs": 50}
    with (
        distributed.LocalCluster(dashboard_address="127.0.0.1:0", **options) as local,
        distributed.Client(local) as client,
    ):
        yield client


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("kind", ["processes", "cluster"])
def test_executors_give_the_local_runs(family, kind, request):
    executor = request.getfixturevalue(kind)
    model, *arguments = FAMILIES[family]
    local = model.simulate(*arguments, runs=50, rng=1)
    assert_same_runs(local, model.simulate(*arguments, runs=50, rng=1, executor=executor))


def large_model():
    return ep.NetworkSIR(ep.Network.erdos_renyi(30_000, 12, rng=1), 0.05, 1.0)


@pytest.mark.parametrize("form", ["client", "executor"])
def test_a_large_model_goes_to_a_cluster_once(cluster, form, monkeypatch):
    model, sendings, reduce = large_model(), [], Job.__reduce__
    monkeypatch.setattr(Job, "__reduce__", lambda job: sendings.append(1) or reduce(job))
    executor = cluster if form == "client" else cluster.get_executor()
    remote = model.simulate(5, [0, 9], runs=40, rng=1, executor=executor, workers=-1)
    assert len(sendings) == 1
    assert_same_runs(model.simulate(5, [0, 9], runs=40, rng=1), remote)


def test_runs_are_finished_here_if_a_cluster_loses_the_model(cluster, monkeypatch):
    def send_and_lose(job, executor):
        handle = workers.send_ahead(job, executor)
        cluster.cancel(handle, force=True)  # What a restart does to scattered data.
        return handle

    model = large_model()
    monkeypatch.setattr(runner, "send_ahead", send_and_lose)
    with pytest.warns(RuntimeWarning, match="executor broke"):
        remote = model.simulate(5, [0, 9], runs=40, rng=1, executor=cluster)
    assert_same_runs(model.simulate(5, [0, 9], runs=40, rng=1), remote)


@pytest.mark.parametrize(("quota", "most"), [(0.5, 1), (1.5, 2), (np.inf, np.inf)])
def test_all_cores_means_those_within_the_quota(quota, most, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(workers, "_cpu_quota", lambda: quota)
    assert workers.count_workers(-1) == workers.count_workers(None) == min(most, 8)
    assert workers.count_workers(5) == 5
    with pytest.raises(ValueError, match="-1 for all cores"):
        workers.count_workers(-2)


class Saboteur:
    """An executor whose third task ends the worker process that first takes it."""

    def __init__(self, executor, marker):
        self.executor, self.marker, self.tasks = executor, marker, 0

    def submit(self, function, *arguments):
        self.tasks += 1
        if self.tasks != 3:
            return self.executor.submit(function, *arguments)
        # As text, because the workers cannot import this module.
        code = "f(*a) if os.path.exists(m) else (os.mkdir(m), os._exit(1))"
        code = code.replace("os.", "__import__('os').")
        return self.executor.submit(eval, code, {"f": function, "a": arguments, "m": self.marker})


def test_a_lost_worker_changes_nothing(cluster, tmp_path):
    local = SIR.simulate(START, range(9), runs=500, rng=1)
    dask = Saboteur(cluster.get_executor(), str(tmp_path / "dask"))
    assert_same_runs(local, SIR.simulate(START, range(9), runs=500, rng=1, executor=dask))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        broken = Saboteur(pool, str(tmp_path / "pool"))
        with pytest.warns(RuntimeWarning, match="executor broke"):
            assert_same_runs(local, SIR.simulate(START, range(9), runs=500, rng=1, executor=broken))
    assert sorted(os.listdir(tmp_path)) == ["dask", "pool"]


def test_a_network_is_sent_a_few_times_however_many_runs():
    class Counting(ThreadPoolExecutor):
        sent = 0

        def submit(self, function, *arguments):
            self.sent += len(pickle.dumps(arguments))
            return super().submit(function, *arguments)

    network = ep.Network.erdos_renyi(20_000, 10, rng=1)
    with Counting(2) as pool:
        ep.NetworkSIR(network, 0.01, 1.0).simulate(1, [0, 9], runs=1000, workers=2, executor=pool)
    assert pool.sent < 9 * len(pickle.dumps(network))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_job_lends_no_buffer_that_could_arrive_unaligned(family):
    buffers = []
    pickle.dumps(ep.prepare(*FAMILIES[family]), protocol=5, buffer_callback=buffers.append)
    assert not buffers


def test_errors_and_summaries_cross_processes(processes):
    with pytest.raises(ep.SimulationError, match="rate of 'infection' is -"):
        SIR.with_parameters(beta=-1).simulate(START, [0, 1], runs=9, executor=processes)
    here, there = (
        ep.summarize(SIR, START, range(9), runs=500, rng=1, executor=executor)
        for executor in (None, processes)
    )
    np.testing.assert_array_equal(here.variance()["I"], there.variance()["I"])


def test_ctrl_c_stops_the_tasks_of_an_executor():
    def endless():
        with ThreadPoolExecutor(2) as pool:
            ep.sis(2, 1).simulate({"S": 1e6, "I": 1e6}, [0, 1e9], runs=99, executor=pool)

    assert_stoppable(endless)


def test_rng_takes_what_default_rng_takes():
    def draw(rng):
        return SIR.simulate(START, [0, 3], runs=9, rng=rng)["I"].tolist()

    generator = np.random.default_rng(7)
    assert draw(7) == draw(np.random.SeedSequence(7)) == draw(np.random.PCG64(7)) == draw(generator)
    assert draw(generator) != draw(7)
    assert draw(None) != draw(None)


@pytest.mark.parametrize(
    ("option", "terminal", "patience", "shown"),
    [(True, False, 99, True), (None, True, 0, True), (None, True, 99, False),
     (None, False, 0, False), (False, True, 0, False)],
)  # fmt: skip
def test_progress_shows_on_request_or_on_long_work_in_a_terminal(
    option, terminal, patience, shown, monkeypatch
):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr("tqdm.tqdm.monitor_interval", 0)
    monkeypatch.setattr(progress, "PATIENCE", patience)
    SIR.simulate(START, [0, 9], runs=100, progress=option)
    assert "100/100 runs" in screen.getvalue() if shown else not screen.getvalue()
