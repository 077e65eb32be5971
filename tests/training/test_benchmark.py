"""The benchmark on local processes and on a real Dask cluster."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

import training
from tests.training.cases import ENVIRONMENT, TINY
from training.runs import workers

BIN = Path(sys.executable).parent
SETTINGS = [f"--set={name}.{k}={v}" for name, own in TINY.items() for k, v in own.items()]
COMMAND = [BIN / "capenvs", "benchmark", "SingleAdjust-v0", "--set=periods=24", "--episodes=50"]
COMMAND += [*SETTINGS, "--json"]


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("gave up waiting")


@pytest.fixture
def start():
    """Starts processes, and ends those that are left."""
    started = []

    def launch(*words, **options):
        quiet = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        started.append(subprocess.Popen(list(map(str, words)), env=ENVIRONMENT, **quiet | options))
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.wait()
        if process.stdout:
            process.stdout.close()


@pytest.mark.slow
def test_after_a_kill_the_same_command_repeats_no_finished_job(tmp_path, start):
    words = [*COMMAND, "--seeds=3", "--workers=1", "--out", tmp_path]
    first = start(*words)
    wait_for(lambda: any(tmp_path.rglob("result.json")))
    first.kill()
    first.wait()
    finished = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("result.json")}
    tally = json.loads(start(*words).communicate()[0])
    assert sorted(tally["skipped"]) == sorted(str(path.parent) for path in finished)
    assert tally["completed"]
    assert tally["failed"] == {}
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in finished.items())
    assert len(list(tmp_path.rglob("policy.npz"))) == 6
    same = {"settings": TINY, "episodes": 50, "periods": 24, "overwrite": True}
    assert not training.benchmark(tmp_path, ["SingleAdjust-v0"], seeds=range(3), **same).completed
    with pytest.raises(FileExistsError, match="periods=24, not 25"):
        training.benchmark(tmp_path, ["SingleAdjust-v0"], settings=TINY, episodes=50, periods=25)


def test_a_failed_or_dead_call_does_not_stop_the_others():
    calls = [partial(int, "x"), partial(os._exit, 3), partial(abs, -2), partial(abs, -4)]
    outcomes = sorted(workers.locally(calls, 2))
    assert "ValueError" in outcomes[0].failure
    assert "died (code 3)" in outcomes[1].failure
    assert [outcome.value for outcome in outcomes[2:]] == [2, 4]


@pytest.mark.parametrize("noticed", [True, False], ids=["before the send", "after the send"])
def test_a_worker_that_dies_between_calls_is_replaced(monkeypatch, noticed):
    outcomes = workers.locally([os.getpid, partial(abs, -2)], 1)
    pid = next(outcomes).value
    (worker,) = (child for child in multiprocessing.active_children() if child.pid == pid)

    def end():
        worker.kill()
        worker.join()

    if noticed:
        end()
    else:
        os.kill(pid, signal.SIGSTOP)
        wait = workers.wait
        monkeypatch.setattr(workers, "wait", lambda pipes: end() or wait(pipes))
    assert list(outcomes) == [workers.Answer(1, 2)]


def test_a_cluster_survives_losing_a_worker_and_shares_no_disk(tmp_path, start):
    from distributed import Client

    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    file, silent = tmp_path / "scheduler.json", {"stdout": subprocess.DEVNULL}
    start(BIN / "dask", "scheduler", *local, "--port", 0, "--scheduler-file", file, **silent)
    wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    address, team = json.loads(file.read_text())["address"], {}
    words = [*COMMAND, "--seeds=2", "--scheduler", address, "--out", "runs"]
    with (tmp_path / "said").open("w") as said:
        run = start(*words, cwd=tmp_path, stderr=said)
    wait_for(lambda: f"`dask worker {address}`" in (tmp_path / "said").read_text())
    for name in ("one", "two"):
        (tmp_path / name).mkdir()
        options = ["--no-nanny", "--nthreads", 1, "--name", name]
        team[name] = start(
            BIN / "dask", "worker", address, *local, *options, cwd=tmp_path / name, **silent
        )
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        joined = client.scheduler_info()["workers"]
        wait_for(lambda: any(client.processing().values()))
        victim = next(worker for worker, calls in client.processing().items() if calls)
    team[joined[victim]["name"]].kill()
    tally = json.loads(run.communicate()[0])
    assert (run.returncode, tally["failed"]) == (0, {})
    assert not [*(tmp_path / "one").rglob("*.json"), *(tmp_path / "two").rglob("*.json")]
    here = training.train(
        "SingleAdjust-v0", "dqn", seed=1, settings=TINY["dqn"], episodes=50, periods=24
    )
    there = training.load(tmp_path / "runs/SingleAdjust-v0/dqn/seed-1")
    assert here.policy.network.layers[0][0].tolist() == there.network.layers[0][0].tolist()
    assert len(list(tmp_path.rglob("policy.npz"))) == 4
