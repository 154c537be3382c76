"""Single ages from five-year counts to 85+, against the same counts in single ages.

    STMORT_DATA=... python benchmarks/ungrouping.py [--learning] [--no-rivals]

Each table pools five years, from 1990 on, and has at least 100,000 deaths. The open group's rule and the
widths of the intervals were learnt on `hmd/`, which --learning scores. Otherwise the tables are of
`hmd_more/`.
"""

import numpy as np
import pandas as pd
from runner import data_folder, main, show
from scipy.interpolate import BSpline, PchipInterpolator
from scipy.optimize import brentq

import stmort

STARTS, SINGLE = np.r_[0, 1, 5:86:5], np.arange(111)
GROUPS = stmort.Ages(STARTS, np.r_[STARTS[1:], np.inf])
FIRST_YEAR, LAST_YEAR, LEAST_DEATHS = 1990, 2019, 100_000
SPANS = {"1-59": slice(1, 60), "60-99": slice(60, 100), "60-84": slice(60, 85), "85-99": slice(85, 100)}


def tables(learning: bool) -> dict[str, np.ndarray]:
    """For each sex, deaths and exposures (2, table, single age)."""
    folder = data_folder()
    frame = stmort.read_panel(folder / ("hmd" if learning else "hmd_more/populations.csv.gz")).to_frame()
    frame = frame[frame["year"].between(FIRST_YEAR, LAST_YEAR) & (frame["sex"] != "both")].dropna(
        subset="deaths"
    )
    found: dict[str, list[np.ndarray]] = {"female": [], "male": []}
    for (_, sex, _), rows in frame.groupby(["location", "sex", frame["year"] // 5]):
        counts = rows.groupby("age_start")[["deaths", "exposure"]].sum().to_numpy().T
        if rows["year"].nunique() == 5 and counts[0].sum() >= LEAST_DEATHS:
            found[str(sex)].append(counts)
    return {sex: np.stack(counts, axis=1) for sex, counts in found.items()}


def composite_link(counts: np.ndarray) -> np.ndarray:
    """Rizzi and others (2015), for one table's grouped counts, with the penalty that has the least AIC.

    Infants keep their own count, since a smooth curve cannot follow the fall after them.
    """
    ages = SINGLE[1:] + 0.5
    basis = BSpline.design_matrix(ages, np.arange(-5.0, 119, 2), 3).toarray()
    links = (np.searchsorted(STARTS[1:], ages) - 1 == np.arange(len(STARTS) - 1)[:, None]).astype(float)
    roughness, y = np.diff(np.eye(basis.shape[1]), 2, axis=0), counts[1:]

    def fitted(offset: np.ndarray, y: np.ndarray) -> np.ndarray:
        best, weights = (np.inf, ages), np.full(basis.shape[1], np.log(y.sum() / offset.sum()))
        for penalty in np.logspace(6, -1, 8):
            for _ in range(100):
                values = offset * np.exp(basis @ weights)
                means = links @ values
                design = links * values @ basis / means[:, None]
                information = design.T * means @ design
                system = information + penalty * roughness.T @ roughness
                step = np.linalg.solve(system, design.T @ (y - means) + information @ weights) - weights
                weights = weights + step / max(np.abs(step).max(), 1)
                if np.abs(step).max() < 1e-5:
                    break
            aic = 2 * np.sum(y * np.log(y / means) - y + means) + 2 * np.trace(
                np.linalg.solve(system, information)
            )
            best = min(best, (aic, values), key=lambda pair: pair[0])
        return best[1]

    exposure = fitted(np.ones(len(ages)), y[:, 1])
    return np.r_[counts[0, 0] / counts[0, 1], fitted(exposure, y[:, 0]) / exposure]


def monotone_spline(table: pd.DataFrame) -> np.ndarray:
    """A monotone cubic through the cumulative hazard, and then the Kannisto line that keeps e85."""
    hazards = np.diff(PchipInterpolator(STARTS, -np.log(table["lx"] / 1e5))(SINGLE[:86]))
    rates = np.r_[table["mx"].iloc[0], 2 * np.tanh(hazards[1:] / 2)]
    old, anchor = stmort.Ages(SINGLE[85:], np.r_[SINGLE[86:], np.inf]), hazards[80:].mean()

    def tail(slope: float) -> np.ndarray:
        return 1 / (1 + (1 / anchor - 1) * np.exp(-slope * (SINGLE[85:] - 82)))

    def error(slope: float) -> float:
        return stmort.measures.life_expectancy(tail(slope), old, closure="constant") - table["ex"].iloc[-1]

    return np.r_[rates, tail(brentq(error, 0, 0.5))]


def ungroup(learning: bool = False, no_rivals: bool = False) -> None:
    errors: dict[str, list[np.ndarray]] = {}
    moves: dict[str, list[np.ndarray]] = {}
    covered = []
    for sex, counts in tables(learning).items():
        grouped, names = np.add.reduceat(counts, STARTS, axis=2), [f"{i:03}" for i in range(counts.shape[1])]
        panel = stmort.Panel.from_arrays(
            *grouped[..., None], locations=names, ages=GROUPS, years=[2000], sex=sex
        )
        abridged, single = stmort.life_table(panel).to_frame(), stmort.rates(panel).single_ages()
        rates = {"single_ages()": single.rates()[0, ..., 0]}
        if not no_rivals:
            law = stmort.fit_law(panel, "heligman-pollard")
            rates |= {
                "Composite link (Rizzi)": np.array(
                    [composite_link(own) for own in grouped.transpose(1, 2, 0)]
                ),
                "Monotone spline, Kannisto": np.array(
                    [monotone_spline(t) for _, t in abridged.groupby("location")]
                ),
                "Heligman-Pollard, expand()": law.expand()["rate"].to_numpy().reshape(-1, 111),
            }
        e0 = abridged.query("age_start == 0")["ex"].to_numpy()
        with np.errstate(divide="ignore", invalid="ignore"):
            truth = np.log(counts[0] / counts[1])
        for name, found in rates.items():
            errors.setdefault(name, []).append(np.log(found) - truth)
            again = stmort.measures.life_expectancy(found, single._ages, sex=sex, closure="constant")
            moves.setdefault(name, []).append(again - e0)
        drawn = single.to_xarray(draws=True)["draws"].to_numpy()[..., 0]
        low, high = np.percentile(np.random.default_rng(0).poisson(drawn * counts[1]), [2.5, 97.5], axis=0)
        covered.append((low <= counts[0]) & (counts[0] <= high))

    def scores(name: str) -> dict[str, float]:
        error = np.concatenate(errors[name])
        rmse = {f"RMSE {span}": np.sqrt(np.mean(error[:, at] ** 2)) for span, at in SPANS.items()}
        return rmse | {"largest move of e0": np.abs(np.concatenate(moves[name])).max()}

    inside = np.concatenate(covered)
    show(f"Log rates in {len(inside)} tables", pd.DataFrame({name: scores(name) for name in errors}).T, ".3f")
    shares = {f"{age}-{age + 4}": inside[:, age : age + 5].mean() for age in range(75, 105, 5)}
    show("Single ages' deaths inside the 95% intervals, with Poisson error added", shares, ".0%")


if __name__ == "__main__":
    main(ungroup)
