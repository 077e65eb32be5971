"""The environments work in awkward places, and leave the process as they found it."""

import shutil

import gymnasium as gym
import pytest

from tests.training.cases import ROOT, python

STEP = """
import gymnasium as gym
env = gym.make("capenvs:SingleAdjust-v0")
env.reset(seed=0)
print(env.step(0)[1])
"""


def test_beside_the_users_own_modules_with_no_writable_cache(tmp_path):
    expected = python("-c", STEP)
    (tmp_path / "training.py").write_text("raise SystemExit('the wrong training')")
    for name in ("baselines", "exact"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text(f"raise SystemExit('the wrong {name}')")
    # Permissions do not stop root, but a file in a folder's place stops everyone.
    copy = tmp_path / "capenvs"
    shutil.copytree(ROOT / "capenvs", copy, ignore=shutil.ignore_patterns("__pycache__"))
    for module in copy.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    blocked = str(copy / "__pycache__" / "x")
    variables = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    assert python("-c", STEP, cwd=tmp_path, **variables) == expected
    assert not list(tmp_path.rglob("*.nbi"))


def test_workers_after_a_solve_and_no_global_state(tmp_path):
    (tmp_path / "script.py").write_text("""
import random
import gymnasium as gym, matplotlib, numpy as np
import baselines, capenvs, exact

def global_state():
    numpy = np.random.get_state()
    return random.getstate(), numpy[1].tolist(), numpy[2], matplotlib.get_backend(auto_select=False)

if __name__ == "__main__":
    before = global_state()
    for env_id in capenvs.ids():
        baselines.grade("random", gym.make(env_id), 10)
    baselines.plot({"optimal": "optimal"}, gym.make("SingleAdjust-v0")).savefig("policy.png")
    assert global_state() == before
    for context in ("fork", "spawn"):
        makers = [lambda: gym.make("capenvs:MultiAdjust-v0", reward="centered")] * 2
        envs = gym.vector.AsyncVectorEnv(makers, context=context)
        envs.reset(seed=0)
        print(envs.step([0, 3])[1])
        envs.close()
""")
    forked, spawned = python("script.py", cwd=tmp_path).splitlines()
    assert forked == spawned


def test_without_the_extras_grading_works_and_training_says_what_to_install():
    script = """if True:
        import sys
        from importlib.machinery import PathFinder

        # Not `sys.modules[name] = None`, which SciPy takes for an imported torch.
        class WithoutExtras(PathFinder):
            @classmethod
            def find_spec(cls, name, path=None, target=None):
                extras = ("torch", "stable_baselines3", "sb3_contrib", "minari", "distributed")
                return None if name in extras else super().find_spec(name, path, target)

        sys.meta_path[sys.meta_path.index(PathFinder)] = WithoutExtras
        sys.stderr = sys.stdout
        from training.cli import main
        small = ["SingleAdjust-v0", "--set=periods=3", "--episodes=5"]
        assert main(["grade", *small]) == 0
        assert main(["train", *small]) == main(["export", *small]) == 2
    """
    output = python("-c", script)
    assert 'pip install ".[train]"' in output
    assert 'pip install ".[data]"' in output


def test_public_families_load_when_named_and_not_before():
    script = """if True:
        import sys, capenvs
        assert not {"numba", "scipy", "pydantic", "capenvs.adjust"} & set(sys.modules)
        assert not hasattr(capenvs, "ajust") and not hasattr(capenvs, "__pycache__")
        print(len(capenvs.adjust.bass_curve(5)))
        import exact
        print(exact.two_resource.plan.__name__)
    """
    assert python("-c", script).split() == ["5", "plan"]


@pytest.mark.slow
def test_without_the_compiler_episodes_and_grades_are_the_same():
    script = """if True:
        import gymnasium as gym, baselines, capenvs, examples.kiosk
        for env_id in capenvs.ids():
            envs = gym.make_vec(env_id, 2, reward="centered")
            envs.reset(seed=0)
            envs.action_space.seed(0)
            print(sum(envs.step(envs.action_space.sample())[1].sum() for _ in range(12)))
        for env in (gym.make("Kiosk-v0"), gym.make("MultiAdjust-v0", periods=2)):
            print(baselines.grade("random", env, 5).value)
    """
    plain, compiled = (python("-c", script, NUMBA_DISABLE_JIT=flag).split() for flag in "10")
    assert list(map(float, plain)) == pytest.approx(list(map(float, compiled)), rel=1e-9)


def test_no_two_environments_share_their_metadata():
    first, second = gym.make("Swap-v0"), gym.make("Swap-v0")
    first.metadata["autoreset_mode"] = "as Gymnasium's vectors wrote it before 1.4"
    assert "autoreset_mode" not in second.metadata | type(first).metadata


@pytest.mark.parametrize("name", ["holding_cost", "reward_mode", "model", "ranges"])
def test_setting_what_is_fixed_is_refused(name):
    for env in (gym.make("LostSales-v0").unwrapped, gym.make_vec("LostSales-v0", 2)):
        with pytest.raises(ValueError, match=f"'{name}' (would have no effect|cannot be set)"):
            setattr(env, name, 5)
        env.note = "one's own attributes are welcome"


def test_an_untested_numba_gets_the_stock_compiler_and_the_same_episodes(tmp_path):
    script = """
import sys, numba, gymnasium as gym
numba.__version__ = sys.argv[1] or numba.__version__
env = gym.make("capenvs:LostSales-v0", ranges={"holding_cost": (1, 1.1)}, reward="centered")
env.reset(seed=0)
print([env.step(5)[1] for _ in range(9)], "capenvs.engine.linking" in sys.modules)
"""
    stock = python("-c", script, "0.99.0", NUMBA_CACHE_DIR=str(tmp_path))
    assert stock.replace("False", "True") == python("-c", script, "") != stock
