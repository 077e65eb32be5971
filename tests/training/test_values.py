"""Values as people type them, in flags, `--set` and config files."""

import argparse
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

import capenvs
from capenvs.common.lookup import choose
from capenvs.registry import model_class
from training.cli import inputs, values
from training.settings import ALGORITHMS, tuned


def read(env_id, *assignments, config=None):
    """The model and the settings that these inputs give."""
    args = argparse.Namespace(env=env_id, config=config, preset=None, set=assignments)
    keywords, changes = inputs.given(args)
    return model_class(env_id).build(**keywords), tuned(env_id, "ppo", changes["ppo"])


@pytest.mark.parametrize("text", ["1000", "1e3", "1E+3", "1_000", "1,000", "1k", "1000.0", ".001M"])
def test_a_flag_takes_a_whole_number_however_it_is_spelled(text):
    assert repr(values.whole_number(text)) == "1000"


@pytest.mark.parametrize("text", ["1.5", "1.000", "1,5", "ten", "", "inf", "nan", "true", "1e999"])
def test_a_flag_refuses_anything_else(text):
    with pytest.raises(argparse.ArgumentTypeError, match=r"ambiguous|not a whole number"):
        values.whole_number(text)


def test_flags_use_that_reader(cli):
    (graded,) = cli("grade", "Swap-v0", "--policy=random", "--episodes=1e1", "--json")
    assert graded["episodes"] == 10


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("means=12|prior=1", (12,)),
        ("prior=1/3,1/3,1/3|means=1,2,3", (1 / 3,) * 3),
        ("prior=20%,40%,40%|means=1,2,3", (0.2, 0.4, 0.4)),
        ("prior=(30 %, 7 / 10)", (0.3, 0.7)),
        ("prior=0.3,0.7", (0.3, 0.7)),
        ("prior=.3,\u00a0.7", (0.3, 0.7)),
        ("means=120,124", (120, 124)),
        ("means=80,120", (80, 120)),
        ("means=5,100", (5, 100)),
        ("means=20,250,500|prior=0.2,0.3,0.5", (20, 250, 500)),
        ("capacity_levels=10,200,400", (10, 200, 400)),
        ("capacity_levels=10,200, 400", (10, 200, 400)),
        ("capacity_levels=0,500", (0, 500)),
        ("capacity_levels=100,200,300", (100, 200, 300)),
        ("capacity_levels=[1,500]", (1, 500)),
        ("capacity_levels=1, 500", (1, 500)),
        ("periods=1,000", 1000),
        ("periods=1e2", 100),
        ("margin=1,500.5", 1500.5),
        ("margin=2.", 2),
        ("demand=“normal”", "normal"),
    ],
)
def test_a_clear_value_is_taken(typed, expected):
    model, _ = read("MultiAdjust-v0", "preset=figure2", *typed.split("|"))
    assert getattr(model.params, typed.partition("=")[0]) == expected


def test_where_only_one_reading_fits_it_is_taken():
    model, chosen = read("Swap-v0", "capacities=6,140", "ppo.layers=32,512", "ppo.steps=1,500")
    assert (model.params.capacities, chosen.layers, chosen.steps) == ((6, 140), (32, 512), 1500)
    assert read("Swap-v0", "capacities=6,14")[0].params.capacities == (6, 14)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("capacity_levels=1,000,2,000", "ambiguous.*entries or thousands"),
        ("ranges=holding_cost", r"--set ranges\.holding_cost=0\.5,2"),
        ("margin=1,500", r"ambiguous.*margin=1500 .*margin=1\.5 "),
        ("margin=1,5", r"write 1\.5"),
        ("margin=1/0", "margin='1/0'"),
        ("periods=3\nmargin=2", "periods="),
    ],
)
def test_an_unclear_value_is_explained(typed, message):
    with pytest.raises(ValueError, match=message):
        read("MultiAdjust-v0", typed)


def test_a_config_takes_the_same_spellings_in_quotes(tmp_path):
    path = tmp_path / "c.toml"
    path.write_text(
        'means = [1, 2]\nprior = ["1/4", "75%"]\n[ppo]\nlayers = 8\nlog_std_final = "none"\n'
    )
    model, chosen = read("SingleAdjust-v0", config=path)
    assert (model.params.prior, chosen.layers, chosen.log_std_final) == ((0.25, 0.75), (8,), None)


@pytest.mark.parametrize("ends", ["[0.5, 3]", '["1/2", 3]', '["50%", "3"]', '"0.5, 3"'])
def test_a_range_takes_them_too(ends, tmp_path):
    path = tmp_path / "c.toml"
    path.write_text(f"[ranges]\nholding_cost = {ends}\n")
    args = argparse.Namespace(env="Markdown-v0", config=path, preset=None, set=[])
    assert inputs.given(args).keywords == {"ranges": {"holding_cost": [0.5, 3]}}


@pytest.mark.parametrize(
    ("name", "known", "meant"),
    [("PPO", ALGORITHMS, "ppo"), ("SWAP-V0", capenvs.ids(), "Swap-v0"), ("DQM", ALGORITHMS, "dqn")],
)
def test_suggestions_ignore_case(name, known, meant):
    with pytest.raises(ValueError, match=f"Did you mean '{meant}'"):
        choose("name", name, known)


PIECES = [*"0159,,..[]()/%-+eEk_ \"'\n={}#", "000", "inf", "nan", "true", "none", "1979-05-27"]
TEXT = st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | st.text(max_size=12)
KEYS = [
    (env_id, key)
    for env_id in capenvs.ids()
    for key in [*type(model_class(env_id).build().params).model_fields, "preset", "actions"]
] + [("Swap-v0", f"ppo.{key}") for key in type(ALGORITHMS["ppo"]).model_fields]


@settings(
    max_examples=120,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(st.sampled_from(KEYS), TEXT)
@example(("Swap-v0", "capacities"), "[" * 5000)
@example(("Swap-v0", "capacities"), "9" * 5000)
@example(("SingleAdjust-v0", "periods"), "9" * 400)
@example(("SingleAdjust-v0", "margin"), "9" * 400)
@example(("SingleAdjust-v0", "margin"), "1e999%")
@example(("SingleAdjust-v0", "margin"), "\ud800")
def test_any_text_gives_a_value_or_a_message(tmp_path, place, text):
    env_id, key = place
    path = tmp_path / "c.toml"
    with suppress(argparse.ArgumentTypeError):
        assert type(values.whole_number(text)) is int
    with suppress(ValueError):
        read(env_id, text)
    for config in (None, f"{key} = {text}", f"{key} = '{text}'", text):
        path.write_bytes((config or "").encode(errors="surrogatepass"))
        try:
            model, _ = read(env_id, config=path) if config else read(env_id, f"{key}={text}")
        except ValueError as error:
            assert str(error)
        else:
            assert isinstance(model, model_class(env_id))


def test_ranges_may_be_set_whole_and_then_added_to():
    assignments = ["ranges={holding_cost=[0.5,2]}", "ranges.shortage_cost=2,9"]
    args = argparse.Namespace(env="LostSales-v0", config=None, preset=None, set=assignments)
    assert inputs.given(args).keywords["ranges"] == {
        "holding_cost": [0.5, 2],
        "shortage_cost": [2, 9],
    }
