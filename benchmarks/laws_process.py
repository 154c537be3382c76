"""One timed process of `laws.py speed`. Each fitter imports only what it needs.

It prints the CPU seconds of the fits, and then each schedule's deviance.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

AGES = np.arange(100.0)


def with_stmort(law: str, problems: Any, count: int) -> Callable[[], Any]:
    import logging

    from stmort import Ages, Panel, fit_law

    logging.getLogger("stmort").setLevel(logging.ERROR)
    counts = (problems[name][:count, :, None] for name in ("deaths", "exposure"))
    panel = Panel.from_arrays(
        *counts, locations=map(str, range(count)), ages=Ages(AGES, AGES + 1), years=[2000]
    )
    return lambda: fit_law(panel, law).to_frame()["deviance"]


def with_scipy(law: str, problems: Any, count: int) -> Callable[[], Any]:
    """MINPACK's Levenberg-Marquardt on deviance residuals, from our own starts and with our own bounds."""
    from scipy.optimize import least_squares
    from scipy.special import xlogy

    nodes, weights, edges = problems["nodes"], problems["weights"], np.append(AGES, 100)
    first_nodes, (lower, upper) = np.searchsorted(nodes, AGES), problems["bounds"].T
    bounded = np.isfinite(upper)
    reach = np.where(bounded, upper - lower, 1.0)

    def siler(a1: float, b1: float, a2: float, a3: float, b3: float) -> np.ndarray:
        """Each year of age's deaths over its person-years, from the closed form of the survival function."""
        cumulative = a2 * nodes - a1 / b1 * np.expm1(-b1 * nodes) + a3 / b3 * np.expm1(b3 * nodes)
        alive = np.exp(a1 / b1 * np.expm1(-b1 * edges) - a2 * edges - a3 / b3 * np.expm1(b3 * edges))
        return -np.diff(alive) / np.add.reduceat(weights * np.exp(-cumulative), first_nodes)

    def heligman_pollard(
        A: float, B: float, C: float, D: float, E: float, F: float, G: float, H: float
    ) -> np.ndarray:
        return np.log1p(A ** (AGES + B) ** C + D * np.exp(-E * np.log(AGES / F) ** 2) + G * H**AGES)

    rates = siler if law == "siler" else heligman_pollard

    def residuals(x: np.ndarray, deaths: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        power = np.exp(x)
        mean = exposure * rates(*(lower + reach * power / (1 + bounded * power)))
        signed = np.sign(deaths - mean) * np.sqrt(2 * np.abs(xlogy(deaths, deaths / mean) - deaths + mean))
        return np.where(np.isfinite(signed), signed, 1e6)

    def best(starts: np.ndarray, *data: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            return min(2 * least_squares(residuals, x, args=data, method="lm").cost for x in starts)

    return lambda: list(map(best, *(problems[name][:count] for name in ("starts", "deaths", "exposure"))))


if __name__ == "__main__":
    fitter, path, count = sys.argv[1:]
    fit = {"stmort": with_stmort, "scipy": with_scipy}[fitter](Path(path).stem, np.load(path), int(count))
    start = time.process_time()
    deviances = fit()
    print(time.process_time() - start, *deviances)
