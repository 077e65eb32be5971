"""The built-in policies' grades on the suite, which ship so that no report has to compute them."""

from functools import cache
from importlib.resources import files

from training.runs.result import Summary
from training.runs.storage import Stored

FILE = "built_in_grades.json"


class Grades(Stored):
    tasks: dict[str, dict[str, Summary]]  # By task and policy, on the held-out episodes.


@cache
def _all() -> Grades:
    return Grades.model_validate_json(files(__package__).joinpath(FILE).read_bytes())


def built_in_grades(task: str) -> dict[str, Summary]:
    return _all().tasks[task]
