"""Objects that a research script would pickle, and what each must do once it is loaded.

Only the public API is used here, so that the same code runs on every version.
"""

import gymnasium as gym
import numpy as np

import baselines
import capenvs
import exact
import training

ID, SMALL = "SingleAdjust-v0", {"periods": 6}
TINY = {"steps": 128, "num_envs": 16, "n_steps": 4, "batch_size": 32, "layers": [4]}


def _waiting(env):
    space = env.action_space
    return np.zeros(
        (env.num_envs, *space.shape) if hasattr(env, "env_method") else space.shape, int
    )


def _go_on(env, steps):
    """Each step's observation and reward, through the ends of episodes."""
    seen = []
    for _ in range(steps):
        observation, reward, *rest = env.step(_waiting(env))
        seen.append([observation, reward])
        if isinstance(env, gym.Env) and any(rest[:2]):
            env.reset()
    return seen


def _begun(env, seed=0):
    env.reset() if hasattr(env, "env_method") else env.reset(seed=seed)
    _go_on(env, 2)
    return env


def _tracked():
    env = baselines.TrackRegret(gym.make(ID, **SMALL))
    _go_on(_begun(env), 12)
    return env


def objects():
    env = gym.make(ID, **SMALL)
    run = training.train(ID, settings=TINY, episodes=50, **SMALL)
    found = {
        "grade": baselines.grade("never", env, 20),
        "findings": baselines.check_structure("never", env),
        "policy": run.policy,
        "run": run,
        "curve": run.curve,
        "built-in policy": baselines.make("two-step", env, exploration=2),
        "parameters": env.unwrapped.params,
        "model": env.unwrapped.model,
        "error": capenvs.LimitError("too large"),
        "new environment": env,
        "vector": _begun(gym.make_vec("MultiAdjust-v0", 3, reward="centered", **SMALL)),
        "flattened": _begun(capenvs.FlattenActions(gym.make("Markdown-v0"))),
        "vec_env": _begun(training.vec_env(ID, 2, seed=1, **SMALL)),
    }
    found |= {f"single {i}": _begun(gym.make(i, observation="raw")) for i in capenvs.ids()}
    if hasattr(capenvs, "suite"):
        ranges = {"ranges": {"margin": (1, 2)}, "instances": 3, "test_instances": 1}
        found |= {
            "task": capenvs.task("Swap-Core-v0"),
            "comparisons": baselines.compare_structure("never", env),
            "solution": exact.solve(env),
            "transfer": _begun(gym.make(ID, **SMALL, **ranges)),
            "seeded apart": _begun(gym.make_vec(ID, 2, **SMALL), [4, 5]),
            "tracked": _tracked(),
        }
    return found


def behaviour(name, thing):
    """What the object shows and does, in plain values. This moves an environment on."""
    env = gym.make(ID, **SMALL)
    if name == "new environment":
        _begun(thing)
    if name == "tracked":
        return [_go_on(thing, 12), thing.grade().to_dict()]
    if hasattr(thing, "step"):
        return _go_on(thing, 30)
    if name in ("policy", "built-in policy"):
        return baselines.grade(thing, env, 20).to_dict()
    if name == "run":
        return [thing.grade.to_dict(), thing.seconds, behaviour("curve", thing.curve)]
    if name in ("findings", "comparisons", "curve"):
        return [{k: v for k, v in vars(each).items() if k != "profile"} for each in thing]
    if name == "solution":
        return [thing.value, thing.act(env.unwrapped.describe(env.reset(seed=0)[0][None]))]
    if name == "grade":
        return [thing.to_dict(), thing.regrets]
    if name == "model":
        return [thing == env.unwrapped.model]
    if name == "error":
        return [str(thing), isinstance(thing, capenvs.LimitError)]
    return thing.model_dump() if name == "parameters" else vars(thing)
