"""What an id asks for where the user does not say. A task fixes more than a model does."""

from typing import NamedTuple, Self

from capenvs.registry import model_class
from capenvs.tasks import TASKS, Task


class Defaults(NamedTuple):
    """`tuned` names the file of tuned settings, and `task` is None for a model's own id."""

    tuned: str
    algorithms: tuple[str, ...]
    task: Task | None

    @classmethod
    def of(cls, env_id: str) -> Self:
        model_class(env_id)  # Refuses an unknown id, and imports a user's module.
        if task := TASKS.get(name := env_id.rpartition(":")[2]):
            return cls("suite", ("ppo", "dqn", *["recurrent-ppo"] * task.needs_memory), task)
        return cls(name, ("ppo", "dqn"), None)

    def keywords(self, algorithm: str, action_sets: tuple[str, ...]) -> dict[str, str]:
        if self.task:
            return {"reward": self.task.keywords["reward"]}
        reward = {"reward": "realized" if algorithm == "ppo-untuned" else "centered"}
        discrete = algorithm == "dqn" and "discrete" in action_sets
        return reward | ({"actions": "discrete"} if discrete else {})
