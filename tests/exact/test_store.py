"""The cache of solutions on disk."""

import errno
import os
import warnings
import zipfile

import gymnasium as gym
import numpy as np
import pytest

import exact
from capenvs.model import model_of
from exact import registry, store
from exact.common.packing import unpack
from exact.upgrade import solver as upgrade
from tests.exact.instances import random_keywords
from tests.exact.visited import assert_same_solution
from tests.support import every_id


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CAPENVS_SOLUTION_CACHE", str(tmp_path / "solutions"))
    monkeypatch.setattr(store, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(store, "_MOST_BYTES_A_SECOND", np.inf)
    return tmp_path / "solutions"


def fetch(env):
    """The solution that a new process would get, and whether it had to solve."""
    model = model_of(env)
    solve, calls = registry.solver_of(model).solve, []

    def counted(model):
        calls.append(model)
        return solve(model)

    counted.__module__ = solve.__module__
    return store.load_or_solve(model, counted), bool(calls)


def small(**keywords):
    return gym.make("Upgrade-v0", periods=2, **keywords)


def assert_survives_the_disk(env_id, keywords):
    with warnings.catch_warnings(record=True) as first:
        warnings.simplefilter("always")
        solved, _ = fetch(env := gym.make(env_id, **keywords))
    with warnings.catch_warnings(record=True) as second:
        warnings.simplefilter("always")
        loaded, solved_again = fetch(gym.make(env_id, **keywords))
    assert not solved_again
    given = [[(w.category, str(w.message)) for w in caught] for caught in (first, second)]
    assert given[0] == given[1]
    assert_same_solution(env, solved, loaded)


@every_id
def test_a_stored_solution_equals_the_solved_one(folder, env_id):
    family = model_of(gym.make(env_id)).family
    keywords = {"lead_time": 2} if family == "inventory" else random_keywords(family, env_id, 0)
    assert_survives_the_disk(env_id, keywords)


@pytest.mark.parametrize(
    "keywords",
    [{"actions": "continuous"}, {"censored": True}, {"lead_time": 1, "contraction_lead_time": 0}],
)
def test_so_does_each_kind_of_adjustment(folder, keywords):
    few = {"periods": 3, "capacity_levels": (10, 14, 18), "means": (10, 16), "prior": (0.5, 0.5)}
    assert_survives_the_disk("MultiAdjust-v0", few | keywords)


def test_a_stored_solution_warns_again(folder):
    for expected in (True, False):
        with pytest.warns(exact.EdgeWarning, match="max_order=2"):
            assert fetch(gym.make("LostSales-v0", max_order=2, lead_time=1))[1] == expected


def test_solve_uses_the_folder(folder, monkeypatch):
    model = model_of(gym.make("Upgrade-v0", periods=3, capacities=(3, 1, 1)))
    value = registry._solution((model, None)).value
    registry._IN_USE.pop((model, None), None)
    monkeypatch.delattr(upgrade, "backward_induction")
    assert registry._solution((model, None)).value == value


def test_the_key_tells_apart_all_that_changes_a_solution(folder, monkeypatch):
    assert fetch(small())[1]
    assert not fetch(small(observation="raw"))[1]
    assert fetch(small(capacities=(3, 2, 1)))[1]
    for actions in ("discrete", "continuous"):
        assert fetch(gym.make("MultiAdjust-v0", periods=3, actions=actions))[1]
    monkeypatch.setattr(store, "_source_hash", lambda: "edited")
    assert fetch(small())[1]
    monkeypatch.setenv("CAPENVS_MAX_SOLVER_BYTES", "10")
    with pytest.raises(exact.UnsolvableError):
        fetch(small())


def test_nothing_is_stored_unasked_or_for_a_quick_solve_or_a_users_solver(folder, monkeypatch):
    store.load_or_solve(model_of(small()), lambda model: upgrade.solve(model))
    with monkeypatch.context() as patch:
        patch.setattr(store, "_LEAST_SECONDS", np.inf)
        fetch(small())
    monkeypatch.delenv("CAPENVS_SOLUTION_CACHE")
    fetch(small())
    assert not folder.exists()


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "another instance"])
def test_a_damaged_entry_is_solved_again_and_replaced(folder, damage):
    fetch(small(capacities=(3, 2, 1)))
    (other,) = folder.iterdir()
    value = fetch(small())[0].value
    (entry,) = set(folder.iterdir()) - {other}
    data = bytearray(entry.read_bytes())
    with zipfile.ZipFile(entry) as archive:
        largest = max(archive.infolist(), key=lambda part: part.file_size)
    data[largest.header_offset + largest.file_size // 2] ^= 1
    damaged = {"empty": b"", "cut": data[:-99], "flipped": data}
    entry.write_bytes(damaged.get(damage, other.read_bytes()))
    for expected in (True, False):
        solution, solved = fetch(small())
        assert (solution.value, solved) == (value, expected)


def test_a_full_disk_only_costs_a_solve_and_leaves_nothing(folder, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full)
    assert fetch(small())[0].value == upgrade.solve(model_of(small())).value
    assert not list(folder.iterdir())


def test_a_folder_that_cannot_be_written_only_costs_a_solve(folder):
    folder.write_text("A file is in the way.")
    assert [fetch(small())[1] for _ in range(2)] == [True, True]


@pytest.mark.parametrize("name", [("pathlib", "Path"), ("exact.store", "Path")])
def test_an_entry_can_name_only_the_solvers_classes(name):
    with pytest.raises(TypeError, match="not a class of the solvers"):
        unpack([("dict", []), ("object", (*name, 0))], [], model_of(small()))


def test_what_a_killed_write_left_is_removed(folder):
    fetch(env := gym.make("Swap-v0"))
    (entry,) = folder.iterdir()
    own = entry.with_suffix(f".{'0' * 32}.partial")
    stale, live = (folder / f"Other-{digit * 32}.{'0' * 32}.partial" for digit in "12")
    for path in (own, stale, live):
        path.touch()
    os.utime(stale, (0, 0))
    fetch(env)
    assert set(folder.iterdir()) == {entry, live}
