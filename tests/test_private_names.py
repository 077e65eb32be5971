"""Every private or undocumented name that we use of another library. A failure says which has gone.

To add one, add a line to `NAMES`: a "module:name" or a function that makes an object, a dotted
attribute of it and, for a function that we call or override, its first parameters.
"""

import inspect
from operator import attrgetter

import numba
import pytest

from capenvs.common.lookup import resolve


def dispatcher():
    return numba.njit(cache=True)(dispatcher)


def library():
    return resolve("numba.core.registry:cpu_target").target_context.codegen().create_library("a")


def dqn():
    return resolve("stable_baselines3:DQN")("MlpPolicy", "CartPole-v1", buffer_size=1)


def lstm_ppo():
    return resolve("sb3_contrib:RecurrentPPO")("MlpLstmPolicy", "CartPole-v1")


def ppo_policy():
    return resolve("stable_baselines3:PPO")("MlpPolicy", "Pendulum-v1").policy


def time_limit():
    return resolve("gymnasium:make")("CartPole-v1")


def vec_env():
    return dqn().env


VEC_ENV = "stable_baselines3.common.vec_env:VecEnv"
CALLBACK = "stable_baselines3.common.callbacks:BaseCallback"
NAMES = [
    # Compiling and caching.
    ("numba.core.compiler_lock:global_compiler_lock", "acquire"),
    ("numba.core.compiler_lock:global_compiler_lock", "release"),
    ("numba.core.serialize:dumps", "__call__"),
    ("numba.core.cpu:CPUTargetOptions", "_nrt"),
    ("numba.core.cpu:CPUTargetOptions", "forceinline"),
    ("numba.core.types:ExternalFunction", "__init__", "self", "symbol", "sig"),
    ("numba.core.targetconfig:ConfigStack", "top_or_none"),
    (dispatcher, "targetoptions"),
    ("numba:config", "DISABLE_JIT"),
    (dispatcher, "compile", "sig"),
    (dispatcher, "_cache.flush"),
    (dispatcher, "_cache.load_overload", "sig", "target_context"),
    (dispatcher, "_cache.save_overload", "sig", "data"),
    (dispatcher, "_cache._cache_file.flush"),
    (dispatcher, "_cache._cache_file.load", "key"),
    (dispatcher, "_cache._cache_file.save", "key", "data"),
    (library, "_codegen._data_layout"),
    (library, "_codegen._tm"),
    (library, "_final_module.clone"),
    (library, "_shared_module"),
    (library, "_optimize_functions", "ll_module"),
    (library, "_optimize_final_module"),
    (library, "enable_object_caching"),
    ("numba.core.codegen:JITCodeLibrary", "__init__", "self", "codegen", "name"),
    ("numba.core.compiler:Compiler", "compile_extra", "self", "func"),
    ("numba.core.cpu:CPUTargetOptions", "no_cfunc_wrapper"),
    # Without this one, kernels still work, but more slowly.
    ("scipy.special.cython_special:__pyx_capi__", "keys"),
    # Training.
    ("torch.distributions:Distribution", "_validate_args"),
    (dqn, "_sample_action", "learning_starts"),
    (dqn, "_last_obs"),
    (dqn, "lr_schedule"),
    (dqn, "q_net.q_net"),
    (dqn, "q_net_target.q_net"),
    (lstm_ppo, "policy._build_mlp_extractor"),
    (lstm_ppo, "policy._get_action_dist_from_latent", "latent_pi"),
    (lstm_ppo, "policy._process_sequence", "features", "lstm_states", "episode_starts", "lstm"),
    (lstm_ppo, "policy.lstm_actor"),
    (lstm_ppo, "policy.lstm_output_dim"),
    (lstm_ppo, "rollout_buffer.cell_states_pi"),
    (lstm_ppo, "rollout_buffer.cell_states_vf"),
    (lstm_ppo, "rollout_buffer.hidden_states_pi"),
    (lstm_ppo, "rollout_buffer.hidden_states_vf"),
    (ppo_policy, "_get_action_dist_from_latent", "latent_pi"),
    (ppo_policy, "action_dist.proba_distribution", "mean_actions", "log_std"),
    ("sb3_contrib.common.recurrent.type_aliases:RNNStates", "vf"),
    ("sb3_contrib.common.recurrent.type_aliases:RecurrentRolloutBufferSamples", "mask"),
    (CALLBACK, "_on_rollout_start"),
    (CALLBACK, "_on_step"),
    (vec_env, "_seeds"),
    (VEC_ENV, "_reset_seeds"),
    # Grading.
    (dqn, "_last_original_obs"),
    (time_limit, "_max_episode_steps"),
    ("torch.nn.modules.module:_forward_unimplemented", "__call__"),
    (VEC_ENV, "_get_indices", "self", "indices"),
]


@pytest.mark.parametrize(
    "line", NAMES, ids=[f"{getattr(owner, '__name__', owner)}.{name}" for owner, name, *_ in NAMES]
)
def test_the_name_is_still_there(line):
    owner, name, *parameters = line
    found = attrgetter(name)(resolve(owner) if isinstance(owner, str) else owner())
    if parameters:
        assert list(inspect.signature(found).parameters)[: len(parameters)] == parameters
