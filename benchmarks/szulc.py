"""Szulc's (2017) tables 3 to 5, for twelve countries, beside the paper's figures.

    python benchmarks/szulc.py

Also checks every weighting's two constraints, and the exact methods against SciPy's solvers. The paper's
"Theil" figures are those of GE(2). Its 80 Russian regions are not printed in it, so they are not here.
"""

import logging
import sys

import numpy as np
import pandas as pd
from scipy.optimize import linprog, minimize

import stmort
from stmort._core.bundled import bundled
from stmort.measures.inequalities.weights import PLAIN, USUAL_FLOOR, WEIGHTINGS

TOTALS = {"female": 80.75, "male": 74.49}
TOLERANCES = {"gini x 100": 5e-4, "ge2 x 100": 5e-4, "ge2 within, %": 0.1}
PAPER = {
    ("female", "equal"): (1.9544, 0.0672, 36.1),
    ("female", "shares"): (2.22533, 0.08577, 38.6),
    ("female", "least-squares"): (2.23347, 0.08632, 35.0),
    ("female", "least-absolute"): (2.19255, 0.08379, 35.1),
    ("male", "equal"): (3.4823, 0.2337, 100 - 73.5),  # the share within is misprinted as 25.6
    ("male", "shares"): (3.6647, 0.25652, 17.7),
    ("male", "cubic"): (3.88038, 0.28188, 14.7),  # the row "STATA, min. squares"
    ("male", "least-squares"): (3.7847, 0.26877, 17.1),
    ("male", "least-absolute"): (3.73571, 0.26421, 17.2),
}
NOT_THE_OPTIMUM = "least-squares"  # in the paper; ours is checked against a quadratic programme below


def beside_the_paper(countries: dict[str, pd.DataFrame]) -> bool:
    rows = []
    for (sex, weighting), printed in PAPER.items():
        row = stmort.compare_weightings(countries[sex], TOTALS[sex], weightings=[weighting]).iloc[0]
        ours = 100 * np.array([row.gini, row.ge2, row.ge2_within / row.ge2])
        agrees = (np.abs(ours - printed) <= list(TOLERANCES.values())).all()
        pairs = zip(TOLERANCES, ours, printed, (5, 5, 1), strict=True)
        rows.append(
            {"sex": sex, "weighting": weighting}
            | {f"{name} (paper)": f"{a:.{digits}f} ({b:.{digits}f})" for name, a, b, digits in pairs}
            | {
                "theil x 100": f"{100 * row.theil:.5f}",
                "theil within, %": f"{100 * row.theil_within / row.theil:.1f}",
            }
            | {"agrees": "yes" if agrees else "no*" if weighting == NOT_THE_OPTIMUM else "no"}
        )
    print(pd.DataFrame(rows).to_string(index=False))
    print("\nTarget: indices x 100 within 5e-4, shares within 0.1 points.")
    print("* The paper's least-squares rows are not those of the optimum, which SciPy confirms below.")
    return all(row["agrees"] != "no" for row in rows)


def by_scipy(values: np.ndarray, shares: np.ndarray, total: float) -> dict[str, np.ndarray]:
    """The exact weights from general solvers: SLSQP, and HiGHS over the rises and falls from the shares."""
    rows, count = np.array([np.ones_like(values), values - total]), len(values)
    squares = minimize(
        lambda w: (np.sum((w - shares) ** 2) / 2, w - shares),
        shares,
        jac=True,
        method="SLSQP",
        bounds=[(USUAL_FLOOR, None)] * count,
        constraints={"type": "eq", "fun": lambda w: rows @ w - [1, 0], "jac": lambda w: rows},
        options={"ftol": 1e-15},
    )
    moves = linprog(
        np.ones(2 * count),
        A_eq=np.hstack([rows, -rows]),
        b_eq=[1, 0] - rows @ shares,
        bounds=[(0, None)] * count + [(0, share - USUAL_FLOOR) for share in shares],
    )
    return {"least-squares": squares.x, "least-absolute": shares + moves.x[:count] - moves.x[count:]}


def check_weights(countries: dict[str, pd.DataFrame]) -> bool:
    constraints, solvers = [], []
    for sex, table in countries.items():
        values, total = table["life_expectancy"].to_numpy(), TOTALS[sex]
        shares = table["population_share"].to_numpy() / table["population_share"].sum()
        ours = {
            name: stmort.population_weights(values, shares, total, weighting=name)
            for name in WEIGHTINGS
            if name not in PLAIN
        }
        constraints += [max(abs(w.sum() - 1), abs(w @ values - total)) for w in ours.values()]
        solvers += [np.abs(ours[name] - w).max() for name, w in by_scipy(values, shares, total).items()]
    print(
        f"\nLargest error in a constraint, over {len(ours)} weightings: {max(constraints):.1e} (target 1e-10)"
    )
    print(f"Largest difference from SciPy's weights, for the exact methods: {max(solvers):.1e}")
    return max(constraints) <= 1e-10 and max(solvers) <= 1e-8


def main() -> None:
    logging.getLogger("stmort").setLevel(logging.ERROR)  # negative weights are expected here
    table = pd.read_csv(bundled("data/szulc/hmd12_life_expectancy.csv"))
    countries = {sex: table[table["sex"] == sex] for sex in TOTALS}
    passed = [beside_the_paper(countries), check_weights(countries)]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
