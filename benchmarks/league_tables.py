"""The league's tables, from a row of scores for each case and model."""

import numpy as np
import pandas as pd
from league_cases import CALM, CASES, PANDEMIC

OVERALL = "all"
MARKED = "-marked"
BASELINES = ("no-change", "national-drift", "lee-carter", "li-lee")


def print_tables(results: pd.DataFrame, models: list[str], rivals: list[str], against: str | None) -> None:
    """The calm cases and then the pandemic ones. `models` are judged against the best of the `rivals`."""
    if "deviance" not in results:
        print("There are no scores yet.")
        return
    for title, cases in [("Calm cases", CALM), ("Pandemic cases", PANDEMIC)]:
        chosen = results[results["case"].isin(list(cases))]
        if chosen["deviance"].notna().any():
            print(f"\n== {title}: {chosen['case'].nunique()} of {len(cases)} ==")
            _print_group(chosen, models, rivals, against)


def table_of(results: pd.DataFrame, score: str) -> pd.DataFrame:
    """One score, with a row a case and a column a model. It is NaN where a model has no result."""
    table = results.assign(value=results.get(score, np.nan)).pivot(
        index="case", columns="model", values="value"
    )
    return table.loc[results["case"].unique(), results["model"].unique()].rename_axis(
        index=None, columns=None
    )


def by_panel(table: pd.DataFrame) -> pd.DataFrame:
    """Means over each panel's cases and over all cases, with a row a model."""
    means = table.groupby([CASES[case].panel for case in table.index], sort=False).mean()
    means.loc[OVERALL] = table.mean()
    return means.T


def geometric_means(ratios: pd.DataFrame) -> pd.DataFrame:
    return np.exp(by_panel(np.log(ratios)))


def over_best_rival(table: pd.DataFrame, rivals: list[str]) -> pd.DataFrame:
    return table.div(table.filter(items=rivals).min(axis=1), axis=0)


def _show(title: str, table: pd.DataFrame, digits: int) -> None:
    print(f"\n{title}\n{table.to_string(float_format=f'{{:.{digits}f}}'.format, na_rep='-')}")


def _print_group(results: pd.DataFrame, models: list[str], rivals: list[str], against: str | None) -> None:
    deviance, excess = table_of(results, "deviance"), table_of(results, "excess_deviance")
    ratios = over_best_rival(deviance, rivals)
    models = [name for name in models if name in deviance]
    of_rivals = deviance.filter(items=rivals).dropna(how="all")
    best = of_rivals.idxmin(axis=1) if len(of_rivals) else pd.Series(dtype=str)

    summary = geometric_means(ratios).assign(
        worst=ratios.max(),
        cases=deviance.count(),
        best=best.value_counts().reindex(deviance.columns, fill_value=0),
    )
    _show("Deviance over the best rival's: geometric means", summary.sort_values(OVERALL), 3)
    by_case = pd.DataFrame({"best rival": best, "its deviance": of_rivals.min(axis=1)}, index=deviance.index)
    _show("Deviance over the best rival's, case by case", by_case.join(ratios[models]), 3)
    for name in models:
        lost = ratios[name][ratios[name] > 1].sort_values(ascending=False)
        listed = "; ".join(f"{case} {ratio:.3f} ({best[case]})" for case, ratio in lost.items())
        print(f"\nCases in which {name} is above 1: {len(lost)} of {ratios[name].count()}. {listed}")
        others = deviance.drop(columns=name).rdiv(deviance[name], axis=0)
        _show(f"Deviance of {name} over each other model's, on the cases of both", geometric_means(others), 3)
    if against in deviance and models:
        over_it = deviance[models].div(deviance[against], axis=0)
        _show(f"Deviance over that of {against}", geometric_means(over_it).assign(worst=over_it.max()), 3)

    # A small panel's excess can be negative by chance, and then has no ratio.
    excess = excess[(excess.dropna(how="all", axis=1).min(axis=1) > 0)]
    title = (
        f"Deviance above the Poisson floor, over the best rival's, in the {len(excess)} cases that have any"
    )
    _show(title, geometric_means(over_best_rival(excess, rivals)), 3)
    _show(
        "CRPS over the lowest of any rival",
        geometric_means(over_best_rival(table_of(results, "crps"), rivals)),
        3,
    )
    _show(
        "Counts inside the 95% interval: mean of cases, percent",
        by_panel(100 * table_of(results, "coverage95")),
        1,
    )
    _show(
        "Slope of true on forecast gaps between places: mean of cases",
        by_panel(table_of(results, "gap_slope")),
        2,
    )
    if "error" in results:
        for name, rows in results.dropna(subset="error").groupby("model", sort=False):
            print(f"\n{name} has no result in {', '.join(rows['case'])}. The first: {rows['error'].iloc[0]}")
