"""Boerger, Schoenfeld and Schupp (2020): our estimates beside the paper's, and its figures 2 to 6 redrawn.

    STMORT_DATA=... python benchmarks/trend.py [--out trend-figures]

All 32 populations are calibrated afresh from `hmd/`, on ages 60 to 109 and the years to 2016. The fits
follow the paper's own procedure, `intervals="paper"`.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from runner import data_folder, main, show
from scipy.special import ndtri

import stmort
from stmort.models.trend import TrendChangeFit
from stmort.models.trend.estimates import THETA_NAMES, Estimate, likelihood_estimate, mixture
from stmort.models.trend.indices import INDEX_NAMES
from stmort.models.trend.pooling import POOLINGS
from stmort.models.trend.reference import paper_panel

FIRST_YEAR, LAST_YEAR, TO, PATHS = 1933, 2016, 2066, 10_000
N_CHANCES = LAST_YEAR - FIRST_YEAR - 1

# The paper's tables 1 and 2, and its results in section 2.3.
COLUMNS = ["k", "p", "mu", "sigma", "level", "slope", "weight"]
TABLES = (
    [
        [2, 0.0244, -4.2823, 0.1993, -2.3957, -0.0118, 0.214],
        [3, 0.0366, -4.4642, 0.0814, -2.4133, -0.0182, 0.034],
        [4, 0.0488, -4.5431, 0.2414, -2.4148, -0.0184, 0.668],
        [5, 0.0610, -4.3970, 0.3033, -2.3959, -0.0128, 0.008],
        [6, 0.0732, -4.5850, 0.2607, -2.3981, -0.0132, 0.076],
    ],
    [
        [2, 0.0244, -7.0009, 0.2368, 9.259e-2, -4.753e-4, 0.024],
        [3, 0.0366, -7.3783, 0.5627, 9.259e-2, -3.739e-4, 0.079],
        [4, 0.0488, -7.3497, 0.3858, 9.132e-2, -9.440e-4, 0.839],
        [5, 0.0610, -7.3972, 0.3294, 9.166e-2, -7.885e-4, 0.057],
    ],
)
THETA = np.array([[0.0451, -4.4867, 0.2290], [0.0480, -7.3466, 0.3932]])
SE = np.array(
    [
        [[6.906e-4, -1.245e-3, 2.812e-4], [-1.245e-3, 2.695e-2, 2.047e-3], [2.812e-4, 2.047e-3, 8.691e-3]],
        [
            [5.929e-4, -2.127e-4, -1.108e-4],
            [-2.127e-4, 4.469e-2, -1.534e-3],
            [-1.108e-4, -1.534e-3, 2.396e-2],
        ],
    ]
)
NOISE = np.array([[1.773e-4, 3.401e-6], [3.401e-6, 2.092e-7]])
WIDEST_FIRST = "none > credibility, bayesian > average, sampling > likelihood"


def read_hmd(last_year: int) -> stmort.Panel:
    return paper_panel(stmort.read_panel(data_folder() / "hmd"), last_year)


def us_men(hmd: stmort.Panel) -> stmort.Panel:
    return hmd.select(locations="USA", sex="male", years=(FIRST_YEAR, None))


def from_table(index: int) -> Estimate:
    """Equations 1 and 2 on the paper's own table."""
    rows = TABLES[index]
    return mixture([likelihood_estimate(row[1:4], row[0], N_CHANCES) for row in rows], [r[-1] for r in rows])


def show_equations() -> None:
    for index, name in enumerate(INDEX_NAMES):
        ours = from_table(index)
        rows = np.column_stack([ours.mean, ours.covariance, THETA[index], SE[index]])
        columns = pd.MultiIndex.from_product([["ours", "paper"], ["theta", *THETA_NAMES]])
        show(f"Equations 1 and 2 on the paper's table for {name}", pd.DataFrame(rows, THETA_NAMES, columns))


def show_estimates(fit: TrendChangeFit) -> None:
    (trend,) = fit.trends()
    for index, name in enumerate(INDEX_NAMES):
        ours, errors = fit.estimates[0][index], np.sqrt(np.diag(SE[index]))
        lines = {
            "ours": pd.DataFrame(trend[name]["fits"]),
            "paper": pd.DataFrame(TABLES[index], columns=COLUMNS),
        }
        show(f"US men, {name}: table {index + 1}", pd.concat(lines)[[*COLUMNS, "years"]].fillna(""))
        columns = {"ours": ours.mean, "se": ours.std_errors, "paper": THETA[index], "paper_se": errors}
        columns["paper_ses_apart"] = (ours.mean - THETA[index]) / errors
        show(f"US men, {name}: theta", pd.DataFrame(columns, THETA_NAMES))
    noise = {"ours": np.array(trend["noise_covariance"]), "paper": NOISE}
    show(
        "Noise covariance",
        pd.concat({k: pd.DataFrame(v, INDEX_NAMES, INDEX_NAMES) for k, v in noise.items()}),
    )


def e65(fit: TrendChangeFit) -> pd.DataFrame:
    """Period life expectancy at 65 by year, with its 90% interval."""
    values = fit.longevity(TO, level=90, draws=PATHS)
    return values.query("basis == 'period' and measure == 'ex'").set_index("year")


def lines_figure(fit: TrendChangeFit) -> Figure:
    figure = Figure((9, 9), layout="constrained")
    for pane, name, c in zip(figure.subplots(2), INDEX_NAMES, fit.populations[0].calibrations, strict=True):
        pane.plot(c.years, c.values, "k.")
        for line in (line for line in c.lines if line.weight > 0.005):
            pane.plot(c.years, line.at(c.years), linewidth=1, label=f"k = {line.k}, weight {line.weight:.2f}")
        pane.set(ylabel=name)
        pane.legend()
    figure.suptitle("US men: the indices, and the best line for each number of changes")
    return figure


def paths_figure(title: str, forecasts: dict[str, pd.DataFrame]) -> Figure:
    figure = Figure((9, 6), layout="constrained")
    pane = figure.subplots()
    for colour, (label, rows) in enumerate(forecasts.items()):
        pane.plot(rows["mean"], f"C{colour}", label=label)
        pane.plot(rows[["lower", "upper"]], f"C{colour}--", linewidth=1)
    pane.set(title=title, ylabel="Period life expectancy at 65: mean and 90% interval")
    pane.legend()
    return figure


def _draw_interval(pane: Axes, at: float, estimate: Estimate, row: int, colour: str) -> None:
    ends = estimate.quantiles(np.outer(ndtri([0.025, 0.975]), np.ones(3)))
    pane.vlines(at, *ends[:, row], color=colour)
    pane.plot(at, estimate.mean[row], "o", color=colour, markersize=4)


def estimates_figure(title: str, groups: dict[str, list[tuple[Estimate, ...]]]) -> Figure:
    """Central estimates and 95% intervals. A group's members stand side by side, in blue and then orange."""
    figure = Figure((12, 9), layout="constrained")
    for (row, index), pane in np.ndenumerate(figure.subplots(3, 2, sharex=True)):
        for place, members in enumerate(groups.values()):
            for i, pair in enumerate(members):
                _draw_interval(pane, place + 0.3 * (i - (len(members) - 1) / 2), pair[index], row, f"C{i}")
        pane.set(ylabel=f"{THETA_NAMES[row]} of {INDEX_NAMES[index]}")
        pane.set_xticks(range(len(groups)), list(groups), rotation=90)
    figure.suptitle(f"{title}: central estimates and 95% intervals")
    return figure


def reproduce(out: Path = Path("trend-figures")) -> None:
    hmd = read_hmd(LAST_YEAR)
    show_equations()
    pool, target = stmort.TrendPool.from_panel(hmd), us_men(hmd)
    fits = {
        name: stmort.TrendChangeCBD(pooling=name, reference=pool, intervals="paper").fit(target)
        for name in POOLINGS
    }
    show_estimates(fits["none"])

    forecasts = {name: e65(fit) for name, fit in fits.items()}
    certain = e65(stmort.TrendChangeCBD(intervals="paper", parameter_uncertainty=False).fit(target))
    rows = {
        name: {f"{i}_{t}": fit.parameters[f"{i}_{t}"][0] for i in INDEX_NAMES for t in THETA_NAMES}
        | {"width": forecasts[name]["upper"][TO] - forecasts[name]["lower"][TO]}
        for name, fit in fits.items()
    }
    widths = pd.DataFrame(rows).T.sort_values("width", ascending=False)
    widths.loc["none, with no parameter uncertainty", "width"] = certain["upper"][TO] - certain["lower"][TO]
    show(f"US men: theta, and the 90% interval for e65 in {TO}. The paper has {WIDEST_FIRST}", widths)

    own = {p.name: tuple(c.estimate for c in p.calibrations) for p in pool.populations}
    countries = {name: [own[f"{name}:male"], own[f"{name}:female"]] for name in hmd.locations}
    uncertainty = {"With parameter uncertainty": forecasts["none"], "Without": certain}
    figures = {
        2: lines_figure(fits["none"]),
        3: paths_figure("US men, calibrated alone", uncertainty),
        4: estimates_figure("Men (blue) and women (orange)", countries),
        5: estimates_figure("US men, by pooling", {name: [fit.estimates[0]] for name, fit in fits.items()}),
        6: paths_figure("US men, by pooling", forecasts),
    }
    out.mkdir(parents=True, exist_ok=True)
    for number, figure in figures.items():
        figure.savefig(out / f"figure{number}.png")


if __name__ == "__main__":
    main(reproduce)
