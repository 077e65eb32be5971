"""Run folders: which may be written to, and reading one back."""

import hashlib
from pathlib import Path

from training import storage
from training.jobs import CONFIG, CURVE, POLICY, RESULT, Job
from training.policy import Network, Policy
from training.results import Result


def _own_files(folder: Path) -> list[Path]:
    """The result first, so that a folder cleared halfway never looks finished."""
    named = [folder / name for name in (RESULT, POLICY, CURVE)]
    checkpoints = [path for path in folder.glob("checkpoints/*.npz") if path.stem.isdigit()]
    drafts = storage.drafts(folder) + storage.drafts(folder / "checkpoints")
    return [path for path in (*named, *checkpoints, *drafts, folder / CONFIG) if path.exists()]


def require_ours(folder: Path) -> None:
    """Not even `overwrite` replaces another program's files."""
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file. Give a folder for the run.")
    for path in (folder / CONFIG, folder / RESULT):
        if path.exists() and storage.is_foreign(path):
            raise FileExistsError(f"{path} was not written by capenvs. Choose another folder.")


def is_finished(folder: Path, job: Job, overwrite: bool) -> bool:
    """Whether `folder` holds this job's result. Raises if writing there would lose anything."""
    require_ours(folder)
    # A config alone is what a run that could not start leaves behind.
    if overwrite or all(p.suffix == ".part" or p.name == CONFIG for p in _own_files(folder)):
        return False
    differences = ["no config"]
    if (folder / CONFIG).exists():
        differences = job.differences(storage.read(Job, folder / CONFIG))
    if differences:
        raise FileExistsError(
            f"{folder} holds another run, with {'; '.join(differences[:3])}. "
            "Choose another folder, or replace it with overwrite."
        )
    if not (folder / RESULT).exists():
        return False
    read_run(folder)
    return True


def write(folder: Path, name: str, data: bytes) -> None:
    """Store one of a job's files. The config comes first, and clears any earlier attempt."""
    if name == CONFIG:
        for path in _own_files(folder):
            path.unlink()
    storage.write_atomically(folder / name, data)


def read_run(folder: Path) -> tuple[Job, Result, Policy]:
    if not (folder / CONFIG).exists():
        raise FileNotFoundError(
            f"{folder} has no {CONFIG}, so it is not a run. Give a folder that train wrote."
        )
    job = storage.read(Job, folder / CONFIG)
    for name in (RESULT, POLICY):
        if not (folder / name).exists():
            raise FileNotFoundError(
                f"The run in {folder} was cut short: it has no {name}. Run its command again."
            )
    result = storage.read(Result, folder / RESULT)
    if hashlib.sha256((folder / POLICY).read_bytes()).hexdigest() != result.policy_sha256:
        raise storage.damaged(folder / POLICY, f"its checksum is not the one in {RESULT}")
    return job, result, read_policy(folder / POLICY, job)


def read_policy(path: Path, job: Job) -> Policy:
    model = job.task.model()
    try:
        return Policy(Network.from_bytes(path.read_bytes()), model, job.task.observation)
    except ValueError as error:
        raise storage.damaged(path, error) from None
