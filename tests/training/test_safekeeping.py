"""No user's file and no finished work is lost: to us, a full disk, damage or a second writer."""

import errno
import itertools
import json
import os
import shutil
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.figure import Figure

import training
from baselines.papers import ledger
from tests.training.cases import ENVIRONMENT, QUICK, ROOT, TINY, contents
from training.cli import commands, main
from training.reports import figures, summary
from training.runs import benchmark as benchmarking
from training.runs import folders, jobs, learning, locks, planning, workers
from training.runs import train as runs
from training.runs.request import Request

ID = "SingleAdjust-v0"
GRADE = ["grade", ID, "--set=periods=3", "--episodes=5", "--policy=never"]


def train(out, **changes):
    return training.train(ID, out=out, **QUICK | changes)


def record(out, **options):
    env = gym.make(ID, periods=24)
    return training.record("never", env, out, **{"label": "mine", "episodes": 5} | options)


def benchmark(out, seeds=(0,), **changes):
    return training.benchmark(out, [ID], ["ppo"], seeds, **QUICK | {"settings": TINY} | changes)


def run_in(out):
    return out / ID / "ppo/seed-0"


def files_of(folder):
    return {path.relative_to(folder).as_posix(): data for path, data in contents(folder).items()}


def edit(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.fixture(autouse=True)
def in_process(monkeypatch):
    """Jobs run in this process, and a benchmark has one built-in policy."""

    def locally(calls, count):
        return (workers.Answer(index, call()) for index, call in enumerate(calls))

    monkeypatch.setattr(workers, "locally", locally)
    monkeypatch.setattr("baselines.names", lambda env: ["never"])
    monkeypatch.setattr(learning, "CURVE_EPISODES", 5)


@pytest.fixture
def no_work(monkeypatch):
    def fail(*_, **__):
        pytest.fail("work began")

    monkeypatch.setattr(learning, "run", fail)
    for module in (runs, commands, jobs):
        monkeypatch.setattr(module, "evaluate", fail)


@pytest.fixture
def filled(stored_run, tmp_path):
    """A benchmark's folder, with its one run finished."""
    shutil.copytree(stored_run[1], run_in(tmp_path / "runs"))
    return tmp_path / "runs"


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("config.json", '{"logging": {"format": "%(message)s"}}'),
        ("config.json", '{"format": 1, "task": "mine"}'),
        ("config.json", ""),
        ("result.json", '{"format": "csv"}'),
        ("curve.json", '{"format": 1, "points": []}'),
        ("policy.npz", "mine"),
        ("checkpoints/100.npz", "mine"),
        ("checkpoints", "mine"),
    ],
)
def test_a_foreign_file_is_named_and_kept(tmp_path, no_work, name, text, overwrite):
    path = run_in(tmp_path) / name
    path.parent.mkdir(parents=True)
    path.write_text(text)
    for write in (train, benchmark):
        with pytest.raises(FileExistsError, match=f"{path.name} was not written by capenvs"):
            write(run_in(tmp_path) if write is train else tmp_path, overwrite=overwrite)
    assert [p for p in tmp_path.rglob("*") if p.is_file()] == [path]
    assert path.read_text() == text


def test_a_foreign_file_inside_our_run_is_kept(folder, no_work):
    (folder / "checkpoints/999999.npz").write_text("mine")
    with pytest.raises(FileExistsError, match=r"999999\.npz was not written"):
        train(folder, overwrite=True)
    np.savez(folder / "policy.npz", mine=[1])
    with pytest.raises(FileExistsError, match=r"policy\.npz was not written"):
        train(folder, overwrite=True)


def test_a_result_may_join_the_users_files_but_not_replace_one(tmp_path):
    (tmp_path / "policy.npz").write_text("mine")
    record(tmp_path).write_text('{"format": "mine"}')
    with pytest.raises(FileExistsError, match=r"result\.json was not written"):
        record(tmp_path, overwrite=True)
    assert (tmp_path / "policy.npz").read_text() == "mine"


@pytest.mark.parametrize("kind", ["png", "pdf", "svg", "eps", "jpg", "tif", "webp"])
def test_only_our_own_picture_is_replaced(tmp_path, kind):
    path, figure = tmp_path / f"p.{kind}", Figure(figsize=(1, 1))
    figures.save(figure, path)
    figures.save(figure, path)
    figure.savefig(path)
    before = path.read_bytes()
    with pytest.raises(FileExistsError, match="not written by capenvs"):
        figures.save(figure, path)
    assert path.read_bytes() == before


def test_commands_check_their_pictures_first(cli, tmp_path, monkeypatch, no_work):
    (tmp_path / "adjust-table-1.png").write_text("mine")
    assert "not written by" in cli(*GRADE, "--picture=adjust-table-1", "--overwrite", status=2)
    assert "Did you mean 'png'" in cli(*GRADE, "--picture=p.pngg", status=2)
    monkeypatch.setattr(ledger, "studies", lambda *_: [ledger.Study("Table 1", pytest.fail)])
    assert "table-1.png was not written" in cli("reproduce", "adjust", "--out=.", status=2)


def test_a_picture_of_the_first_release_is_replaced(tmp_path):
    Figure(figsize=(1, 1)).savefig(tmp_path / "p.png", dpi=120)
    figures.save(Figure(figsize=(1, 1)), tmp_path / "p.png")
    assert b"capenvs" in (tmp_path / "p.png").read_bytes()


def test_a_report_is_replaced_whole_and_not_once_the_user_has_added_to_it(filled, monkeypatch):
    training.report(filled)
    record(filled / "mine")
    before, calls = contents(filled), itertools.count()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: next(calls) == 3 and full_disk())
        with pytest.raises(OSError, match="No space"):
            training.report(filled)
    assert contents(filled) == before
    with (filled / "results.md").open("a") as file:
        file.write("\nMy conclusions.\n")
    with pytest.raises(FileExistsError, match=r"results\.md is not a capenvs report"):
        training.report(filled)


@pytest.mark.parametrize("finished", [True, False])
def test_a_disk_that_fills_leaves_the_old_run(folder, monkeypatch, finished):
    if not finished:
        (folder / "result.json").unlink()
    before, calls = contents(folder), itertools.count()
    monkeypatch.setattr(os, "fsync", lambda _: next(calls) > 4 and full_disk())
    with pytest.raises(OSError, match="No space"):
        train(folder, seed=1, overwrite=True)
    assert contents(folder) == before


def test_a_replacement_stopped_at_any_rename_leaves_one_whole_run(folder, tmp_path, monkeypatch):
    train(tmp_path / "new", seed=1, steps=128)
    new, seeds = files_of(tmp_path / "new"), []
    for stop in itertools.count():
        copy, calls = shutil.copytree(folder, tmp_path / f"copy{stop}"), itertools.count()

        def rename(source, target, real=os.replace, calls=calls, stop=stop):
            if next(calls) == stop:
                raise KeyboardInterrupt
            real(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", rename)
            patch.setattr(os, "rename", rename)
            try:
                folders.replace_run(copy, new)
                break
            except KeyboardInterrupt:
                pass
        job, result, _ = folders.read_run(copy)
        folders.verify_checkpoints(copy)
        assert job.seed == result.seed
        assert folders.under(copy) == [copy]
        seeds.append(job.seed)
        folders.recover(copy)
        assert files_of(copy) == (new if job.seed else files_of(folder))
    assert seeds == sorted(seeds)
    assert set(seeds) == {0, 1}


@pytest.mark.parametrize("name", ["result.json", "policy.npz"])
@pytest.mark.parametrize("junk", [b"", b"\0" * 64, b'{"format":1,"task":{"env_id":"Si'])
def test_damage_is_named_and_a_resume_redoes_the_job(filled, capsys, name, junk):
    (run_in(filled) / name).write_bytes(junk)
    if name == "result.json":
        with pytest.raises(ValueError, match=r"seed-0.result\.json is damaged"):
            training.report(filled)
    assert str(run_in(filled)) in benchmark(filled).completed
    assert f"{name} is damaged" in capsys.readouterr().err
    assert folders.read_run(run_in(filled))[1].grade.episodes == 100


def test_a_report_names_what_it_leaves_out(filled, capsys):
    shutil.copytree(run_in(filled), filled / "cut", ignore=shutil.ignore_patterns("result.json"))
    record(filled / "blank").write_text("")
    page, said = training.report(filled).read_text("utf-8"), capsys.readouterr().err
    for note in ("unfinished: cut", "damaged or foreign result.json: blank"):
        assert note in page
        assert note in said


def test_a_checkpoint_has_a_checksum_unless_its_run_predates_them(folder, capsys, no_work):
    first, *_, last = sorted(folder.glob("checkpoints/*"), key=lambda path: int(path.stem))
    shutil.copy(last, first)
    with pytest.raises(ValueError, match=f"{first.name} is damaged.*checksum"):
        training.load(first)
    train(folder)
    assert f"{first.name} is damaged" in capsys.readouterr().err
    edit(folder / "curve.json", lambda curve: curve.pop("checkpoint_sha256"))
    assert training.load(first).network.to_bytes() == training.load(last).network.to_bytes()


def test_a_second_writer_is_refused_until_the_first_is_killed(tmp_path):
    script = f"""if True:
        import pathlib, sys
        from training.runs.locks import writing_to
        with writing_to(pathlib.Path({str(run_in(tmp_path))!r})):
            print(flush=True)
            sys.stdin.read()
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], env=ENVIRONMENT, **pipes) as first:
        first.stdout.readline()
        for write in (train, record, benchmark):
            with pytest.raises(FileExistsError, match="Another capenvs command is writing"):
                write(tmp_path if write is benchmark else run_in(tmp_path), overwrite=True)
        first.kill()
    assert record(run_in(tmp_path)).exists()


def test_a_running_benchmark_holds_its_own_runs_and_no_others(tmp_path, monkeypatch):
    locally = workers.locally

    def meanwhile(calls, count):
        monkeypatch.setattr(workers, "locally", locally)
        with pytest.raises(FileExistsError, match="Another capenvs command"):
            benchmark(tmp_path, settings={"ppo": TINY["ppo"] | {"steps": 128}})
        assert len(benchmark(tmp_path, seeds=[1]).completed) == 2
        return locally(calls, count)

    monkeypatch.setattr(workers, "locally", meanwhile)
    assert len(benchmark(tmp_path).completed) == 2


def test_a_run_that_arrives_after_planning_is_not_replaced(stored_run, tmp_path, no_work):
    request = Request([ID], ["ppo"], [0], settings=TINY, episodes=100, keywords={"periods": 25})
    plan = benchmarking.Schedule(tmp_path, False, request.jobs())
    shutil.copytree(stored_run[1], run_in(tmp_path))
    with pytest.raises(FileExistsError, match="periods=24, not 25"):
        plan.carry_out(1, None, False)


def test_there_may_be_more_locks_than_the_soft_limit_on_open_files():
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
        locks.allow(300)
        assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] > 300
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.mark.parametrize("cause", ["blocked is a file", "No space left"])
@pytest.mark.parametrize(
    "words",
    [
        ["train", ID, "--out"],
        ["benchmark", ID, "--out"],
        [*GRADE, "--out"],
        [*GRADE, "--picture"],
        ["reproduce", "adjust", "--out"],
        ["report", "runs", "--out"],
    ],
    ids=lambda words: words[0] + words[-1],
)
def test_no_work_begins_that_could_not_be_kept(cli, filled, monkeypatch, no_work, words, cause):
    if "file" in cause:
        (filled.parent / "blocked").write_text("mine")
    else:
        monkeypatch.setattr(os, "fsync", full_disk)
    monkeypatch.setattr(ledger, "studies", lambda *_: [ledger.Study("Table 1", pytest.fail)])
    message = cli(*words, "blocked/out", status=2)
    assert "Cannot write to blocked" in message
    assert cause in message


def test_a_benchmark_stops_once_the_disk_is_full(tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "replace_run", full_disk)
    first, *rest = benchmark(tmp_path, seeds=[0, 1]).failed.values()
    assert "No space" in first
    assert rest == ["stopped, because the disk takes no more writes"] * 2


def test_built_in_policies_are_regraded_on_other_episodes(filled):
    path = filled / ID / "baselines-discrete/never/result.json"
    benchmark(filled)
    benchmark(filled, seeds=[1], episodes=20)
    assert json.loads(path.read_text())["grade"]["episodes"] == 20
    training.report(filled)
    rows = summary.read_csv(filled / "results.csv")
    assert [row.episodes for row in rows if row.policy == "never"] == [100]


def test_a_built_in_policy_that_a_folder_predates_is_added(filled, monkeypatch):
    benchmark(filled)
    monkeypatch.setattr("baselines.names", lambda env: ["never", "static"])
    training.report(filled)
    assert "| static |" in (filled / "results.md").read_text("utf-8")
    assert benchmark(filled).completed == [str(filled / ID / "baselines-discrete/static")]


def retune(monkeypatch, **values):
    tuned = planning.tuned
    monkeypatch.setattr(
        planning, "tuned", lambda env, name, given: tuned(env, name, values | given)
    )


def test_runs_from_older_tuned_settings_are_kept_and_said_to_be(filled, monkeypatch, capsys):
    retune(monkeypatch, clip_range=0.123)
    before = contents(run_in(filled))
    assert benchmark(filled).skipped == [str(run_in(filled))]
    train(run_in(filled))
    assert capsys.readouterr().err.count("is from older settings (clip_range=") == 2
    assert contents(run_in(filled)) == before
    assert benchmark(filled, overwrite=True).completed == [str(run_in(filled))]


def test_a_setting_given_then_or_now_must_agree(folder, no_work):
    with pytest.raises(FileExistsError, match=r"clip_range=.*, not 0\.123"):
        train(folder, settings=TINY["ppo"] | {"clip_range": 0.123})
    with pytest.raises(FileExistsError, match="steps=256, not"):
        train(folder, settings={k: v for k, v in TINY["ppo"].items() if k != "steps"})


def test_a_first_release_config_is_read_against_that_releases_tuning(folder, monkeypatch, capsys):
    def age(config):
        del config["given"], config["settings"]["max_grad_norm"], config["task"]["params"]["margin"]
        tables = json.loads((ROOT / "training/runs/first_release_settings.json").read_text())
        first = tables["default"]["ppo"] | tables[ID]["ppo"] | TINY["ppo"]
        config["settings"] = {k: v for k, v in first.items() if k in config["settings"]}

    edit(folder / "config.json", age)
    retune(monkeypatch, idle=0.123, max_grad_norm=9)
    train(folder)
    said = capsys.readouterr().err
    assert "idle=0.7, not 0.123" in said
    assert "max_grad_norm=0.5, not 9" in said
    for changes, message in [
        ({"settings": TINY["ppo"] | {"max_grad_norm": 9}}, "max_grad_norm=0.5"),
        ({"settings": {k: v for k, v in TINY["ppo"].items() if k != "steps"}}, "steps=256"),
        ({"margin": 2}, "margin=1.27"),
    ]:
        with pytest.raises(FileExistsError, match=message):
            train(folder, **changes)


def test_the_first_releases_command_accepts_its_folder_after_retuning(
    tmp_path, monkeypatch, capsys
):
    shutil.copytree(ROOT / "tests/release/runs", tmp_path / "runs")
    shutil.copy(ROOT / "tests/release/config.toml", tmp_path)
    monkeypatch.chdir(tmp_path)
    retune(monkeypatch, reward_scale=0.123)
    before = contents(tmp_path)
    _, *words = json.loads(before[run_in(tmp_path / "runs") / "config.json"])["command"]
    assert main(words) == 0
    assert capsys.readouterr().err.count("is from older settings") == 3
    assert contents(tmp_path) == before
