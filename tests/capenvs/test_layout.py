"""Kernels and declarations cannot disagree about the order of a row."""

import importlib.util
import sys

import gymnasium as gym
import numpy as np
import pytest

from capenvs.engine.layout import uses
from capenvs.env import CapacityEnv
from capenvs.registry import model_class
from tests.support import every_id
from tests.training.cases import ROOT

SOURCE = (ROOT / "tests/release/kiosk.py").read_text()


def build(source, folder, monkeypatch):
    path = folder / "edited_kiosk.py"
    path.write_text(source[: source.index("capenvs.register(")])
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, path.stem, module)
    spec.loader.exec_module(module)
    return module.Kiosk.build()


def test_a_model_written_for_the_first_release_passes(tmp_path, monkeypatch):
    places = build(SOURCE, tmp_path, monkeypatch).places
    assert places == {"day": 0, "total": 1, "last": 2, "belief": 3}


def test_two_swapped_fields_are_named(tmp_path, monkeypatch):
    lines = SOURCE.split("\n")
    at = next(i for i, line in enumerate(lines) if 'Field("total"' in line)
    lines[at], lines[at + 1] = lines[at + 1], lines[at]
    with pytest.raises(ValueError, match=r"state\[LAST\] with LAST = 2.*puts 'last' at 1"):
        _ = build("\n".join(lines), tmp_path, monkeypatch).fields


def test_two_swapped_items_are_named(tmp_path, monkeypatch):
    source = SOURCE.replace("items[0], items[1]", "items[SALES], items[PURCHASES]")
    source = source.replace("class Rules", "PURCHASES, SALES = range(2)\nclass Rules")
    with pytest.raises(ValueError, match="items puts 'purchases' at 1"):
        _ = build(source, tmp_path, monkeypatch).fields


@every_id
def test_every_constant_of_our_own_kernels_is_checked(env_id):
    model = model_class(env_id).build()
    declared = {"state": model.places, "items": model.items}
    found = uses(model.kernels)
    assert "state" in {use.row for use in found}
    assert [use for use in found if use.name.lower() not in declared[use.row]] == []


@pytest.mark.parametrize(
    ("env_id", "other"),
    [
        ("MultiAdjust-v0", "pipeline"),
        ("Upgrade-v0", "used"),
        ("LostSalesLearning-v0", "last_demand"),
    ],
)
def test_a_field_whose_place_is_in_the_rules_can_move(env_id, other):
    class Swapped(model_class(env_id)):
        def make_fields(self):
            fields = super().make_fields()
            one, two = ([field.name for field in fields].index(name) for name in ("belief", other))
            fields[one], fields[two] = fields[two], fields[one]
            return fields

    described = []
    for env in (gym.make(env_id), CapacityEnv(Swapped)):
        env.reset(seed=0)
        described.append(env.describe(env.step(0 * env.action_space.sample())[0]))
    np.testing.assert_equal(*described)
