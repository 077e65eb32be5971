"""Versioned files, written whole or not at all."""

import json
import os
import uuid
from pathlib import Path
from typing import TypeVar

import pydantic

FORMAT = 1


class Stored(pydantic.BaseModel):
    """The contents of a JSON file that carries a format version."""

    model_config = pydantic.ConfigDict(frozen=True)

    format: int = FORMAT

    def write(self, path: Path) -> None:
        write_atomically(path, self.model_dump_json().encode() + b"\n")


S = TypeVar("S", bound=Stored)


def write_atomically(path: Path, data: bytes) -> None:
    """Readers, and a restart after a kill, see the old file or the new one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def drafts(folder: Path) -> list[Path]:
    """What a killed `write_atomically` left in a folder."""
    return list(folder.glob(f".*.{'[0-9a-f]' * 32}.part"))


def is_foreign(path: Path) -> bool:
    """Whether a file with one of our names is another program's. Ours give their format first."""
    data = path.read_bytes()
    return b'"format"' not in data and not b'{"format"'.startswith(b"".join(data.split()))


def damaged(path: Path, cause: object) -> ValueError:
    return ValueError(
        f"{path} is damaged or cut short ({cause}). Restore it from a copy, or delete its folder "
        "and make the run again."
    )


def require_readable(version: object, path: Path) -> None:
    """Refuse a file from a later release, whose meaning this one cannot know."""
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} gives its format as {version!r}. It should be {FORMAT}.")
    if version > FORMAT:
        raise ValueError(
            f"{path} has format {version}, and this capenvs reads up to {FORMAT}. Upgrade capenvs."
        )


def read(kind: type[S], path: Path) -> S:
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise damaged(path, error) from None
    require_readable(content.get("format") if isinstance(content, dict) else None, path)
    try:
        return kind.model_validate(content)
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
        raise damaged(path, f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}") from None
