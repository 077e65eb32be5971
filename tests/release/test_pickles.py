"""What either release pickled loads and goes on as it did. New pickles name nothing private."""

import gzip
import pickle
import pickletools
from importlib import import_module

import pytest

import capenvs
from tests.release import pickled, probes
from tests.release.test_episodes import assert_kept
from tests.training.cases import python


def pickles_of(release):
    return pickle.loads(gzip.decompress((probes.HERE / release / "pickles.pkl.gz").read_bytes()))


def our_names(data):
    """Protocol 2 spells each name out in one place."""
    names = (argument for code, argument, _ in pickletools.genops(data) if code.name == "GLOBAL")
    pairs = (name.split() for name in names)
    return [pair for pair in pairs if pair[0].split(".")[0] in probes.PACKAGES]


@pytest.mark.parametrize("release", probes.RELEASES)
def test_each_loads_and_survives_being_pickled_again(release):
    expected = probes.stored(f"{release}/pickles.json.gz")
    for name, data in pickles_of(release).items():
        thing = pickle.loads(data)
        again = pickle.dumps(thing, 2)
        for each in (thing, pickle.loads(again)):
            assert_kept(expected[name], probes.plain(pickled.behaviour(name, each)), name, 1e-6)
        # A solution loaded as tables does not know what it was made from.
        for module, attribute in our_names(again) if name != "solution" else ():
            assert attribute in import_module(module).__all__, (name, module, attribute)


def test_an_old_pickle_loads_before_anything_is_imported(tmp_path):
    (tmp_path / "policy.pkl").write_bytes(pickles_of(".")["policy"])
    script = "import pickle; print(pickle.load(open('policy.pkl', 'rb')).action_space)"
    assert python("-c", script, cwd=tmp_path) == "Discrete(42)\n"


def test_a_solution_travels_as_its_model():
    solution = pickled.exact.solve(pickled.gym.make("Upgrade-v0"))
    data = pickle.dumps(solution, 2)
    assert len(data) < 2000 and our_names(data) == [["capenvs", "restore"]]
    assert pickle.loads(data).value == solution.value


def test_a_pickle_from_a_later_release_asks_for_an_upgrade():
    with pytest.raises(ValueError, match="Upgrade capenvs"):
        capenvs.restore("grade", 2)
