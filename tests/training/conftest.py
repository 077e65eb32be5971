import pytest

import training
from tests.training.cases import QUICK


@pytest.fixture(scope="session")
def stored_run(tmp_path_factory):
    """A short run and its folder. Copy the folder before changing it."""
    folder = tmp_path_factory.mktemp("runs") / "a"
    return training.train("SingleAdjust-v0", out=folder, **QUICK), folder
