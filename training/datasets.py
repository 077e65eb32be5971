"""A policy's episodes as a Minari dataset, with each decision's regret."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

import exact
from baselines.agents import Agent
from baselines.rollout import count_episodes, play
from capenvs.actions import from_rows
from capenvs.limits import check_limit
from capenvs.model import unwrap
from training.extras import require
from training.tasks import Task


def export(policy: Any, env: Any, dataset_id: str, episodes: int = 1000, seed: int = 0) -> Path:
    """Write the episodes that follow `env.reset(seed=seed)`, and return the dataset's folder.

    The policy is given as for `baselines.grade`. `dataset_id` is Minari's, such as
    "capenvs/adjust/optimal-v0", and `MINARI_DATASETS_PATH` says where Minari keeps datasets.
    Actions are stored as carried out. `infos` has `regret`, `profit` and `infeasible`; like the
    observations, each has a first entry for the reset, which is zero. Beyond the solver's reach
    there is no `regret`.
    """
    require("data")
    import minari
    from minari.data_collector import EpisodeBuffer
    from minari.dataset.minari_dataset import parse_dataset_id
    from minari.storage import get_dataset_path

    try:
        parse_dataset_id(dataset_id)
    except (ValueError, TypeError):
        raise ValueError(
            f"dataset_id={dataset_id!r} is malformed. Write it like 'capenvs/adjust/optimal-v0'."
        ) from None
    folder = Path(get_dataset_path(dataset_id))
    if folder.exists():
        raise FileExistsError(f"{folder} holds a dataset. Choose another id, or a later version.")
    agent, task, reward = Agent(policy, env), Task.of(env), unwrap(env).reward_mode
    columns, starts = _columns(agent, task.observation, count_episodes(episodes), seed, reward)
    buffers = []
    for number, rows in enumerate(np.split(np.arange(len(columns["reward"])), starts)):
        episode = {name: values[rows] for name, values in columns.items()}
        buffers.append(
            EpisodeBuffer(
                id=number,
                observations=np.vstack([episode.pop("first")[:1], episode.pop("next")]),
                actions=episode.pop("action"),
                rewards=episode.pop("reward"),
                terminations=rows == rows[-1],
                truncations=np.zeros(len(rows), dtype=bool),
                infos={name: np.insert(values, 0, 0) for name, values in episode.items()},
            )
        )
    with warnings.catch_warnings():
        # Minari asks for an author and a link, which only the user could give.
        warnings.filterwarnings("ignore", r".*is set to None", UserWarning)
        minari.create_dataset_from_buffers(
            dataset_id,
            buffers,
            env=task.env(reward=reward),
            algorithm_name=getattr(agent.policy, "name", type(agent.policy).__name__),
            description=f"{episodes} episodes of {task.name} from seed {seed}, by capenvs.",
        )
    return folder


def _columns(
    agent: Agent, observation: str, episodes: int, seed: int, reward: str
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """All decisions, ordered by episode, and where each episode after the first begins."""
    model, view = agent.model, agent.model.views[observation]
    check_limit(
        "batch_bytes", episodes * model.max_steps * (16 * len(view.columns) + 64), "episodes"
    )
    try:
        solution = exact.solve(model)
    except exact.UnsolvableError:
        solution = None
    steps = [
        {
            "episode": step.episodes,
            "first": view.observe(step.before),
            "next": view.observe(step.after),
            "action": from_rows(step.actions, model.action_space),
            "reward": step.rewards,
            "profit": step.profits,
            "infeasible": step.infeasible,
        }
        | ({"regret": solution.regret(step.state, step.actions)} if solution else {})
        for step in play(agent, episodes, seed, reward)
    ]
    columns = {name: np.concatenate([step[name] for step in steps]) for name in steps[0]}
    numbers = columns.pop("episode")
    order = np.argsort(numbers, kind="stable")
    return {name: values[order] for name, values in columns.items()}, np.bincount(numbers).cumsum()[
        :-1
    ]
