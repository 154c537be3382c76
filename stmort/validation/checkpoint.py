"""Finished folds kept as JSON, each with a fingerprint of everything that its scores depend on."""

import hashlib
import json
import logging
import os
from pathlib import Path

import numpy as np

from stmort import __version__
from stmort.validation.fingerprint import fingerprint
from stmort.validation.folds import Fold, Outcome
from stmort.validation.scores import TALLIES, Tallies

log = logging.getLogger("stmort")


class Checkpoint:
    """One fold's file. The fingerprint is taken here, before the model has had a chance to change itself."""

    def __init__(self, directory: Path, fold: Fold) -> None:
        self.fold = fold
        self.path = directory / f"{hashlib.sha256(str(fold).encode()).hexdigest()[:16]}.json"
        try:
            self.key: str | None = fingerprint(
                (__version__, TALLIES, fold.model, fold.train, fold.test, fold.draws, fold.seed)
            )
        except Exception as error:  # a user's model may hold anything
            log.info(f"The fold {fold} will not resume: changes to its model cannot be detected ({error}).")
            self.key = None

    def load(self) -> Outcome | None:
        """The stored outcome, unless it is absent, damaged or out of date."""
        shapes = [(size, len(TALLIES)) for size in self.fold.test.deaths.shape[:-4:-1]]
        try:
            stored = json.loads(self.path.read_text(encoding="utf-8"))
            tallies = {
                (part["group"], part["cause"]): Tallies(*(np.array(part[n], float) for n in Tallies._fields))
                for part in stored["parts"]
            }
            is_whole = all([sums.shape for sums in part] == shapes for part in tallies.values())
            current = stored["fingerprint"] == self.key and is_whole and bool(tallies)
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None
        return Outcome(tallies) if current else None

    def save(self, outcome: Outcome) -> None:
        """Keep a success, whole or not at all. A failure of any part is tried again by the next run."""
        if not outcome.error and self.key is not None:
            parts = [
                {"group": group, "cause": cause} | {n: sums.tolist() for n, sums in part._asdict().items()}
                for (group, cause), part in outcome.tallies.items()
            ]
            partial = self.path.with_suffix(f".{os.getpid()}.partial")
            text = json.dumps({"fold": str(self.fold), "fingerprint": self.key, "parts": parts})
            partial.write_text(text, encoding="utf-8")
            partial.replace(self.path)
