"""Users' own models, which need no compilation, and a simulated panel to try them on."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.models.rivals import LEVEL, PATTERN, simulated

TRUTH = LEVEL + PATTERN * -0.1 * np.arange(15)
PANEL = simulated(TRUTH)


class LastYear:
    """The least that a model must do."""

    def __init__(self, factor=1.0):
        self.factor = factor

    def fit(self, panel):
        self.rates, self.year = panel.rates[0, :, :, -1:], panel.years[-1]
        return self

    def forecast(self, to):
        return self.factor * np.repeat(self.rates, to - self.year, axis=-1)


@dataclass
class Fixed:
    """Gives one answer, whatever the data."""

    answer: object

    def fit(self, panel):
        return self

    def forecast(self, to):
        return self.answer


class Diary(LastYear):
    """Writes each origin that it fits in a folder, and raises what a file `raise-ORIGIN` there names."""

    def __init__(self, folder, factor=1.0):
        self.folder, self.factor = Path(folder), factor

    def fit(self, panel):
        origin = panel.years[-1]
        if (order := self.folder / f"raise-{origin}").exists():
            what = order.read_text()
            order.unlink()
            if what == "exit":
                os._exit(1)
            raise KeyboardInterrupt if what == "interrupt" else ZeroDivisionError("planted")
        with open(self.folder / "fitted", "a") as file:
            print(origin, file=file)
        return super().fit(panel)

    def fitted(self):
        """The origins fitted since the last call."""
        file = self.folder / "fitted"
        origins = [int(line) for line in file.read_text().split()] if file.exists() else []
        file.unlink(missing_ok=True)
        return origins
