"""Compiled code survives a bad cache, and SciPy's functions a change in how they are exported."""

import errno
import gc
import importlib.util
import os
import sys

import numba
import numpy as np
import pytest
import scipy.special
from scipy.special import cython_special

from capenvs.engine import special
from capenvs.engine.compilation import compiled, kernel
from capenvs.engine.notice import compiling


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes a compiled function anew, as another process would, with its cache in `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    path = tmp_path / "doubling.py"
    path.write_text(
        "from capenvs.engine.compilation import compiled\n@compiled\ndef twice(x): return 2 * x\n"
    )

    def load():
        spec = importlib.util.spec_from_file_location("doubling", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        return module.twice

    return load


def was_cached(twice):
    assert twice(1.25) == 2.5
    return bool(twice.stats.cache_hits)


def flip_a_bit(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[:-40], flip_a_bit])
def test_a_damaged_file_is_replaced(suffix, damage, fresh, tmp_path):
    assert not was_cached(fresh())
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    # A flipped bit in the index may be harmless. In machine code it is never trusted.
    assert not was_cached(fresh()) or (suffix, damage) == ("nbi", flip_a_bit)
    assert was_cached(fresh())


def test_code_for_other_types_is_not_run(fresh, tmp_path):
    twice = fresh()
    assert (twice(1), twice(1.25)) == (2, 2.5)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert not was_cached(fresh())


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_is_told_of_compiling_and_only_once(terminal, fresh, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    for lines in (int(terminal), 0):  # The second round finds the cache.
        with compiling("Doubling"):
            twice = fresh()
            assert (twice(1), twice(1.25)) == (2, 2.5)
        assert capsys.readouterr().err.count("compiling Doubling") == lines


def test_a_failed_compilation_leaves_the_garbage_collector_on():
    with pytest.raises(numba.TypingError), compiling("Broken"):
        numba.njit(lambda x: x.missing)(1)
    assert gc.isenabled()


@kernel
def _announce(count):
    print("reached", count)
    return count


def test_a_kernel_can_print(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert compiled(lambda count: _announce(count), role="loop")(1) == 1
    assert capsys.readouterr().out == "reached 1\n"


def test_a_full_disk_only_costs_the_cache(fresh, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full)
        assert not was_cached(fresh())
    assert not list(tmp_path.rglob("*.nb*"))


@pytest.mark.parametrize(
    ("name", "arity"), [("betainc", 3), ("gammainc", 2), ("gammaincc", 2), ("ndtr", 1)]
)
def test_special_functions_agree_with_and_without_scipys_exports(name, arity, monkeypatch):
    assert special._native_address(name, arity)
    points = np.random.default_rng(0).uniform(0, [4, 30, 1][:arity], (50, arity))
    expected = getattr(scipy.special, name)(*points.T)

    def values(function):
        call = numba.njit(lambda point: function(*point))
        return [call(tuple(point)) for point in points]

    np.testing.assert_allclose(values(getattr(special, name)), expected, rtol=1e-14)
    with monkeypatch.context() as patch:
        patch.delattr(cython_special, "__pyx_capi__")
        assert special._native_address(name, arity) is None
        fallback = values(special._bind(name, arity))
    special._bind(name, arity)  # Later tests get the native function again.
    np.testing.assert_allclose(fallback, expected, rtol=1e-14)


def test_a_users_compiled_helper_is_unharmed_by_a_kernel_that_calls_it():
    @kernel
    def passed_on(row):
        return row

    helper = numba.njit(lambda row: passed_on(row))
    first = kernel(lambda row: helper(row)[0])
    assert numba.njit(lambda row: first(row), no_cfunc_wrapper=True)(np.ones(4)) == 1

    @numba.njit
    def other():
        kept = helper(np.ones(4))
        # If the helper did not count its reference, `kept` is freed, and this takes its place.
        later = np.full(4, 7.0)
        return kept.sum() + 0 * later[0]

    assert other() == 4
