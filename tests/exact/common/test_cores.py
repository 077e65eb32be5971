"""Solves that share their tables among the cores."""

import threading

import gymnasium as gym
import numpy as np
import pytest

import baselines
from capenvs.model import model_of
from exact.common import threads
from exact.registry import solver_of
from tests.exact.visited import assert_same_solution

FEW = {"capacity_levels": (10, 15, 20)}


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("Upgrade-v0", {"periods": 3}),
        ("HurdleAdjust-v0", {"periods": 4}),
        ("DualSourcing-v0", {"lead_time": 3}),
        ("MultiAdjust-v0", {"periods": 3, "censored": True, **FEW}),
        ("MultiAdjust-v0", {"periods": 4, "lead_time": 1, "contraction_lead_time": 0, **FEW}),
        ("PriceInventory-v0", {"intercepts": (11, 14, 15)}),
        ("Markdown-v0", {}),
        ("TwoResource-v0", {"actions": "discrete"}),
        ("FlexInvest-v0", {"preset": "paper", "actions": "discrete", "grid_size": 3}),
        ("FlexInvest-v0", {"signals": 1, "regimes": (1, 1.2)}),
        ("LostSales-v0", {}),
        ("LostSalesLearning-v0", {"periods": 4}),
    ],
)
def test_values_do_not_depend_on_the_cores(monkeypatch, env_id, keywords):
    model = model_of(env := gym.make(env_id, **keywords))
    solve, before = solver_of(model).solve, threading.active_count()
    monkeypatch.setattr(threads, "_PIECE_ENTRIES", 2**40)
    whole = solve(model)
    monkeypatch.setattr(threads, "_PIECE_ENTRIES", 2**10)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    alone = solve(model)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    with threads.all_cores():
        assert_same_solution(env, alone, solve(model))
    assert alone.value == pytest.approx(whole.value, rel=1e-12)
    assert threading.active_count() <= before  # None is left for a fork to lose.


def test_every_line_is_filled_once_and_by_several_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    filled, both = np.zeros(7), threading.Barrier(2, timeout=30)

    def fill(lines):
        both.wait()
        filled[lines] += 1

    with threads.all_cores():
        threads.in_pieces(fill, 7, threads._PIECE_ENTRIES // 2)
    assert filled.tolist() == [1] * 7


def test_an_error_in_another_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    caller, both = threading.current_thread(), threading.Barrier(2, timeout=30)

    def fill(lines):
        both.wait()
        if threading.current_thread() is not caller:
            raise MemoryError

    with pytest.raises(MemoryError), threads.all_cores():
        threads.in_pieces(fill, 2, threads._PIECE_ENTRIES)


def test_a_benchmark_job_keeps_to_one_core(monkeypatch):
    from training.runs import jobs

    monkeypatch.setattr(
        jobs.learning, "run", lambda _, save: save("threads", threads.thread_count())
    )
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    assert jobs.Training("Upgrade-v0", None, False).run().files == {"threads": 1}
    assert threads.thread_count() == 4


def test_the_caller_does_all_the_work_if_no_thread_can_start(monkeypatch):
    def refuse(*_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setattr(threading.Thread, "start", refuse)
    with threads.all_cores():
        assert threads.for_each(lambda n: n * n, 4, threads._PIECE_ENTRIES) == [0, 1, 4, 9]


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [("HurdleAdjust-v0", {"periods": 4}), ("MultiAdjust-v0", {"periods": 4, "prior": (0, 1, 0)})],
)
def test_grades_do_not_depend_on_the_cores(monkeypatch, env_id, keywords):
    env = gym.make(env_id, **keywords)
    alone = baselines.grade("random", env, 200)
    monkeypatch.setattr(threads, "_PIECE_ENTRIES", 2**8)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    shared = baselines.grade("random", env, 200)
    assert shared.regrets.tolist() == alone.regrets.tolist()
    assert shared.by_cause == alone.by_cause
