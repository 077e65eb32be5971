"""Other encodings, disks without locks, and folder names on other operating systems."""

import errno
import fcntl
import io
import os
import re
import sys
import unicodedata

import gymnasium as gym
import pytest

import capenvs
import training
from training.cli import main
from training.runs import labels, locks


@pytest.mark.parametrize("encoding", ["cp1252", "cp932", "ascii"])
def test_output_fits_any_encoding(encoding, monkeypatch):
    monkeypatch.setattr(sys, "stdout", out := io.TextIOWrapper(io.BytesIO(), encoding))
    for env_id in capenvs.ids():
        assert main(["show", env_id]) == 0
    assert main(["grade", "Swap-v0", "--episodes=10"]) == 0
    out.flush()
    text = out.buffer.getvalue().decode(encoding)
    assert not re.findall(r"\\[ux]\w+", text) and ("Sigma" in text or "Σ" in text)


def test_a_disk_without_locks_gets_a_soft_one(tmp_path, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(fcntl, "flock", no_locks)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gym.make("Swap-v0")
    with locks.writing_to(tmp_path / "a"), pytest.raises(FileExistsError, match=r"delete .*soft"):
        training.record("optimal", env, tmp_path / "a", label="mine", episodes=5)
    assert training.record("optimal", env, tmp_path / "a", label="mine", episodes=5).exists()
    assert training.export("optimal", env, "soft-v0", 2).exists()


@pytest.mark.parametrize(
    "label", ["PPO", "CON", "nul.txt", "Com1", "mine.", "mine ", "MINE", "a\x1b"]
)
def test_a_label_that_would_clash_is_refused(label, tmp_path):
    (tmp_path / "Swap-Core-v0/Mine").mkdir(parents=True)
    with pytest.raises(ValueError, match="label="):
        training.benchmark(tmp_path, agent=lambda *_: None, label=label)


def test_a_folder_that_has_such_a_label_keeps_it(tmp_path):
    (tmp_path / "PPO").mkdir()
    assert labels.require_portable("PPO", [tmp_path]) is None


@pytest.mark.parametrize("label", ["मेरा एजेंट", "cafe\u0301", "console"])
def test_a_label_may_be_in_any_script(label):
    assert labels.checked(label) == unicodedata.normalize("NFC", label)
    assert labels.require_portable(label, []) is None


def test_an_escape_never_reaches_the_terminal(cli):
    words = ["grade", "Swap-v0", "--policy=optimal", "--episodes=5", "--label=a\x1b[2Jb"]
    assert "a\\x1b[2Jb" in (shown := cli(*words)) and "\x1b" not in shown
