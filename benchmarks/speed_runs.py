"""The runs of `speed.py`: two trees of source, and a record that lets it resume."""

import compileall
import hashlib
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from processes import Run, measure

PROJECT = Path(__file__).resolve().parents[1]


class Record:
    """Finished runs by name, kept in a JSON file if there is one."""

    def __init__(self, file: Path | None) -> None:
        self.file = file
        kept = json.loads(file.read_text()) if file and file.exists() else {}
        self.runs = {name: [Run(*run) for run in runs] for name, runs in kept.items()}

    def get(self, name: str, work: Callable[[], list[Run]]) -> list[Run]:
        """The runs called `name`, from `work` unless they are kept."""
        if name not in self.runs:
            self.runs[name] = work()
            if self.file:
                partial = self.file.with_suffix(".partial")
                partial.write_text(json.dumps(self.runs, indent=1))
                partial.replace(self.file)
        return self.runs[name]


class Tree:
    """One version of stmort. Its runs are recorded under a digest of its source, so none is ever stale."""

    def __init__(self, root: Path, record: Record) -> None:
        self.record, digest = record, hashlib.sha256()
        self.path = f"{root.resolve()}:{root.resolve() / 'kernels'}"
        for package in (root / "stmort", root / "kernels"):
            compileall.compile_dir(package, quiet=1)  # as pip does on installing
            for source in sorted(package.rglob("*.py")):
                digest.update(source.read_bytes())
        self.digest = digest.hexdigest()[:12]

    @classmethod
    def of_release(cls, release: str, scratch: Path, record: Record) -> "Tree":
        """From a folder that holds the source, or from a commit of this repository."""
        if (Path(release) / "stmort").is_dir():
            return cls(Path(release), record)
        archive = scratch / "release.tar"
        if subprocess.run(["git", "-C", PROJECT, "archive", "--output", archive, release]).returncode:
            sys.exit(f"{release} is neither a folder that holds stmort's source nor a commit.")
        shutil.unpack_archive(archive, scratch / "release")
        return cls(scratch / "release", record)

    def runs(
        self,
        job: str,
        *arguments: object,
        firsts: int = 1,
        repeats: int = 0,
        read: Callable[[Path], str] | None = None,
    ) -> list[Run]:
        """The median of `firsts` runs of Python with an empty cache, then that of any `repeats` with it full.

        Each runs in an empty folder, from which `read` may take what is to stand as its output.
        """

        def once(cache: Path) -> Run:
            with tempfile.TemporaryDirectory() as name:
                settings = {"PYTHONPATH": self.path, "STMORT_CACHE": cache, "TMPDIR": name}
                run = measure(sys.executable, *arguments, folder=Path(name), **settings)
                return run._replace(output=read(Path(name))) if read else run

        def work() -> list[Run]:
            with tempfile.TemporaryDirectory() as name:
                first = [once(Path(name, str(i))) for i in range(firsts)]
                again = [once(Path(name, "0")) for _ in range(repeats)]
            return [statistics.median_low(runs) for runs in (first, again) if runs]

        return self.record.get(f"{job}, {self.digest}", work)
