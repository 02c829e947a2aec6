"""Output that does no harm: files that survive an interruption, and text that is only text."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path


def check_writable(path: Path) -> None:
    if path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist")


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a draft to write, which then takes the place of `path` in one step."""
    path = Path(path).expanduser()
    check_writable(path)
    target = path.resolve()
    if target.exists() and not target.is_file():  # A pipe or a device cannot be replaced.
        yield path
        return
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        # A private file's new content is never open to others, not even as a draft.
        draft.touch(0o600 if target.exists() else 0o666)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def printable(text: object) -> str:
    """Spells out control characters, so that text from a file cannot drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
