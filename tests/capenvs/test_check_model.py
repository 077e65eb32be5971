"""`check_model` passes every model of ours, and names each mistake planted in the example."""

import importlib.util
import sys

import gymnasium as gym
import numpy as np
import pytest

import capenvs
import exact
from capenvs.env import CapacityEnv
from capenvs.registry import model_class
from tests.support import ACTION_SETS, IDS, PRESETS
from tests.training.cases import ROOT

HARD_TASKS = [env_id for env_id in capenvs.suite() if capenvs.task(env_id).track != "core"]
RANGES = {
    "adjust": {"margin": (2, 4)},
    "upgrade": {"regimes": ([0.5, 1.4], [0.6, 1.5])},
    "pricing": {"holding_cost": (1, 2)},
    "two_resource": {"prices": ([9, 7], [12, 8])},
    "flex": {"market_means": ([10, 10], [20, 30])},
    "swap": {"prices": ([1, 2], [2, 1])},
    "inventory": {"holding_cost": (1, 1.1)},
    "serial": {"backlog_cost": (4, 19), "holding_costs": ((1, 0.5, 0.2), (2, 0.6, 0.1))},
}
CASES = [
    *((env_id, {"preset": preset}) for env_id, preset in PRESETS),
    *((i, {"actions": name}) for i, name in ACTION_SETS if name != model_class(i).action_sets[0]),
    *((env_id, {}) for env_id in HARD_TASKS),
    ("MultiAdjust-v0", {"limit_contraction": True, "lead_time": 3}),
]


@pytest.mark.parametrize(("env_id", "keywords"), CASES, ids=map(str, CASES))
def test_every_preset_and_task_passes(env_id, keywords):
    assert capenvs.check_model(gym.make(env_id, **keywords)) is None


@pytest.mark.parametrize("env_id", IDS)
def test_every_model_passes_with_ranges(env_id):
    ranges = RANGES[model_class(env_id).family]
    if env_id == "UpgradeReplenish-v0":
        ranges = {"discount": (0.8, 0.85)}
    env = gym.make(env_id, ranges=ranges, instances=3, test_instances=1, beyond=0)
    assert capenvs.check_model(env) is None


def test_ranges_mask_nothing_that_the_model_allows():
    env = gym.make("SingleAdjust-Transfer-v0")
    env.reset(seed=0)
    assert env.unwrapped.action_masks().all()
    assert not env.unwrapped.model.masked


SOURCE = (ROOT / "examples/kiosk.py").read_text().partition("# 4. A naive")[0]
REPAIR = """
@capenvs.kernel
def repair(rules, state, action):
    moved = action[0] > 9 - state[DAY]
    action[0] = min(action[0], 9 - state[DAY])
    return moved


@capenvs.kernel
def mask(rules, state, allowed):
    allowed[10 - int(state[DAY]) :] = False


# 3. The model"""
WITH_MASKS = ("\n# 3. The model", REPAIR, "step, expect)", "step, expect, repair, mask)")


@pytest.fixture
def edited(tmp_path, monkeypatch):
    """The example's environment, after some replacements in its source."""

    def make(*edits):
        source = SOURCE
        for old, new in zip(edits[::2], edits[1::2], strict=True):
            assert old in source
            source = source.replace(old, new)
        (path := tmp_path / "my_kiosk.py").write_text(source)
        spec = importlib.util.spec_from_file_location(path.stem, path)
        monkeypatch.setitem(sys.modules, path.stem, module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return CapacityEnv(module.Kiosk)

    return make


def report_of(env):
    with pytest.raises(ValueError, match="Kiosk has") as error:
        capenvs.check_model(env)
    return str(error.value)


@pytest.mark.parametrize(
    ("old", "new", "words", "line"),
    [
        ("chance[int(state[DAY])]", "chance[state[DAY]]", "int()", "chance[state[DAY]]"),
        ("    return state[DAY] == rules.days\n", "", "returns None", "def step("),
        ("chance[int(state[DAY])]", "chance[int(state[DAY]) + 1]", "past the end", "+ 1]"),
        ("[DAY] == rules.days", "[DAY] < 0", "not returned True", "def step("),
        (", (1 - rules.cost) * demand", "", "two numbers", "def expect("),
        ("state[BELIEF] = 0.5", "state[BELIEF] = np.ones(2).mean() / 2", "numba", "np.ones"),
    ],
)
def test_a_broken_kernel_is_named_with_its_line(edited, old, new, words, line):
    report = report_of(edited(old, new))
    assert words in report and 'my_kiosk.py", line' in report and line in report
    assert len(report.splitlines()) <= 6


def test_each_fault_of_a_model_is_listed(edited):
    env = edited(
        *WITH_MASKS,
        *('    family = "kiosk"\n', ""),
        *("return sales - rules.cost * order,", "return rules.cost * order - sales,"),
        *("(1 - rules.cost) * demand", "(1 - rules.cost) * order"),
        *("allowed[10 - int(state[DAY]) :]", "allowed[9 - int(state[DAY]) :]"),
        *("(1 - belief) * quiet + belief * busy)", "(quiet + busy) / 2)"),
        *("0, days * peak", "0, peak"),
        *("return order\n", "return order // 2\n"),
    )
    report = report_of(env)
    assert "has 7 faults" in report
    for words in (
        "has no `family`",
        "expect is not the mean of step",
        "expect's second result",
        "mask forbids choice",
        "probabilities of step_outcomes",
        "the field 'total' reaches",
        "inverse of decode",
    ):
        assert words in report
    with pytest.raises(ValueError, match="has no `family`"):
        exact.solve(env)


def test_a_sound_mask_passes_and_small_errors_do_not(edited):
    env = edited(*WITH_MASKS)
    capenvs.check_model(env)
    kind, model = type(env.model), env.model

    class Biased(kind):
        def make_rules(self):
            return model.rules._replace(mean_sales=1.02 * model.rules.mean_sales)

    class Unlisted(kind):
        def step_outcomes(self, state):
            chance, probabilities = super().step_outcomes(state)
            return capenvs.Outcomes(np.minimum(chance, 12), probabilities)

    for wrong, words in [(Biased, "not the mean"), (Unlisted, "no outcome of step_outcomes")]:
        with pytest.raises(ValueError, match=words):
            capenvs.check_model(CapacityEnv(wrong))
