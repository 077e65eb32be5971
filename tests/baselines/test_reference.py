"""The shipped reference values are current. `make reference` renews them."""

import pytest

import baselines
from baselines.grading import reference
from capenvs.registry import model_class
from tests.support import PRESETS, continuing


def case(env_id, preset):
    """A continuing task's episodes are long, so only its default is checked every time."""
    slow = continuing(env_id) and preset != next(iter(model_class(env_id).presets))
    return pytest.param(env_id, preset, marks=[pytest.mark.slow] * slow)


@pytest.mark.parametrize(("env_id", "preset"), [case(*pair) for pair in PRESETS])
def test_the_shipped_values_are_current(env_id, preset):
    shipped = baselines.reference_values(env_id, preset)
    fresh = reference.compute(model_class(env_id).build(preset))
    assert shipped["reference"] == fresh["reference"]
    assert shipped["optimum"] == pytest.approx(fresh["optimum"], rel=1e-8)
    assert shipped["policies"].keys() == fresh["policies"].keys()
    for name, figures in fresh["policies"].items():
        assert shipped["policies"][name].pop("remark", None) == figures.pop("remark", None), name
        assert shipped["policies"][name] == pytest.approx(figures, rel=1e-6, abs=1e-9), name


def test_the_default_preset_and_a_misspelt_one():
    values = baselines.reference_values("SingleAdjust-v0")
    assert values == baselines.reference_values("SingleAdjust-v0", "ford")
    with pytest.raises(ValueError, match="Did you mean 'ford'"):
        baselines.reference_values("SingleAdjust-v0", "fort")
