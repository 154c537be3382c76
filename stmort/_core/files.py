"""Files that appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from stmort.errors import StmortError


@contextmanager
def staged_directory(out: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary folder, whose files move into `out` only if the block succeeds."""
    out = Path(out).absolute()
    home = next(folder for folder in (out, *out.parents) if folder.exists())
    if not home.is_dir():
        raise StmortError(f"Cannot write to {out}: {home} is a file, not a folder.")
    try:
        stage = Path(tempfile.mkdtemp(prefix=".stmort-", dir=home))  # On the same disk, so a move is atomic.
    except OSError as error:
        raise StmortError(f"Cannot write to {out}: {error.strerror}.") from error
    try:
        yield stage
        moves = {path: out / path.relative_to(stage) for path in sorted(stage.rglob("*")) if path.is_file()}
        for target in moves.values():
            if target.is_dir():
                raise StmortError(f"Cannot write {target}: a folder has that name.")
            target.parent.mkdir(parents=True, exist_ok=True)
        for path, target in moves.items():
            path.replace(target)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Yield a binary stream, which becomes the file `path` only if the block succeeds."""
    path = Path(path)
    with staged_directory(path.parent) as stage, open(stage / path.name, "wb") as stream:
        yield stream
        stream.flush()
        os.fsync(stream.fileno())
