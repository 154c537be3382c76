"""The league's tables, from a row of scores for each case and model."""

import numpy as np
import pandas as pd
from league_cases import CALM, CASES, HELD_OUT, PANDEMIC
from runner import say, show

OVERALL = "all"
MARKED = "-marked"  # ends the name of a rival that was told the shock years
BASELINES = ("no-change", "national-drift", "lee-carter", "lee-carter-observed")
US_PANDEMIC = "us-2023-all-2021"


def print_tables(results: pd.DataFrame, models: list[str], rivals: list[str], against: str | None) -> None:
    """The calm cases, the pandemic ones, and the targets. `models` are judged against the best rival."""
    if "deviance" not in results:
        say("There are no scores yet.")
        return
    models = [name for name in models if name in set(results["model"])]
    for title, cases in [("Calm cases", CALM), ("Pandemic cases", PANDEMIC)]:
        chosen = results[results["case"].isin(list(cases))]
        if chosen["deviance"].notna().any():
            show(f"== {title} ==", {"scored": chosen["case"].nunique(), "of": len(cases)})
            _print_group(chosen, models, rivals, against)
    for name in models:
        show(f"== Targets of {name} ==", targets(results, name, rivals, against), ".3f")


def table_of(results: pd.DataFrame, score: str) -> pd.DataFrame:
    """One score, with a row a case and a column a model. It is NaN where a model has no result."""
    values = results.assign(value=results.get(score, np.nan))
    table = values.pivot(index="case", columns="model", values="value").rename_axis(index=None, columns=None)
    return table.loc[results["case"].unique(), results["model"].unique()]


def by_panel(table: pd.DataFrame) -> pd.DataFrame:
    """Means over each panel, the panels chosen on, those held out, and all cases, with a row a model."""
    panels = pd.Series([CASES[case].panel for case in table.index], index=table.index)
    means = table.groupby(panels, sort=False).mean()
    if (held_out := panels.isin(HELD_OUT)).any() and not held_out.all():
        means.loc["chosen-on"], means.loc["held-out"] = table[~held_out].mean(), table[held_out].mean()
    means.loc[OVERALL] = table.mean()
    return means.T


def geometric_means(ratios: pd.DataFrame) -> pd.DataFrame:
    return np.exp(by_panel(np.log(ratios)))


def over_best_rival(table: pd.DataFrame, rivals: list[str]) -> pd.DataFrame:
    return table.div(table.filter(items=rivals).min(axis=1), axis=0)


def targets(results: pd.DataFrame, name: str, rivals: list[str], against: str | None) -> pd.DataFrame:
    """A row for each figure that the default model is held to, with the number of cases behind it."""
    deviance, coverage = table_of(results, "deviance"), 100 * table_of(results, "coverage95")[name]
    calm, pandemic = (deviance.filter(items=list(cases), axis=0) for cases in (CALM, PANDEMIC))
    held_out = calm.loc[[CASES[case].panel in HELD_OUT for case in calm.index]]
    rows = []

    def add(
        what: str, values: pd.Series, figure: float, least: float = -np.inf, most: float = np.inf
    ) -> None:
        if values.count():
            bounds = [
                f"{sign} {bound:g}" for sign, bound in [(">=", least), ("<=", most)] if np.isfinite(bound)
            ]
            verdict = ("met" if least <= figure <= most else "MISSED") if bounds else ""
            rows.append((what, round(figure, 3), ", ".join(bounds), verdict, values.count()))

    def add_mean(what: str, table: pd.DataFrame, others: list[str], most: float = np.inf) -> None:
        ratios = over_best_rival(table, others)[name]
        add(what, ratios, np.exp(np.log(ratios).mean()), most=most)

    add_mean("Calm: over the best rival of each case", calm, rivals)
    singly = np.log(calm.filter(items=rivals).rdiv(calm[name], axis=0)).mean().dropna()
    if len(singly):
        add_mean(f"Calm: over the closest rival, {singly.idxmax()}", calm, [singly.idxmax()], 1)
    ratios = over_best_rival(calm, rivals)[name]
    add("Calm: worst case over its best rival", ratios, ratios.max(), most=1.25)
    add("Calm: cases above 1", ratios, (ratios > 1).sum())
    if against:
        add_mean(f"Calm: over {against}", calm, [against], 0.9)
        add_mean(f"Held out: over {against}", held_out, [against])
    add_mean("Held out: over the best rival", held_out, rivals)
    add_mean("Held out: over the best of four baselines", held_out, list(BASELINES), 0.74)
    ratios = over_best_rival(held_out, list(BASELINES))[name]
    add("Held out: cases lost to a baseline", ratios, (ratios > 1).sum(), most=0)

    covered = coverage[calm.index].dropna()
    add("Calm: 95% coverage", covered, covered.mean(), 93, 97)
    if len(covered):
        by_name = covered.rename(lambda case: CASES[case].panel)
        panels = by_name.groupby(level=0)
        lowest = panels.mean().idxmin()
        add(f"Calm: lowest coverage of a panel, {lowest}", by_name.loc[[lowest]], panels.mean().min(), 90)
    slopes = table_of(results, "gap_slope")[name][calm.index].dropna()
    add("Calm: gap slope, mean of cases", slopes, slopes.mean(), 0.9, 1.1)
    add("Calm: gap slope, median of cases", slopes, slopes.median())

    unmarked = [rival for rival in rivals if not rival.endswith(MARKED)]
    add_mean("Pandemic: over the best rival, given no shock years", pandemic, unmarked, 0.75)
    add_mean("Pandemic: over the best rival, marked or not", pandemic, rivals)
    add_mean("Pandemic: over the best of four baselines", pandemic, list(BASELINES))
    for origin, most in [(2020, 1.0), (2021, 0.95)]:
        unseen = [
            case for case in pandemic.index if CASES[case].panel in HELD_OUT and CASES[case].origin == origin
        ]
        add_mean(
            f"Held out, from {origin}: over the best of four", pandemic.loc[unseen], list(BASELINES), most
        )
    add("Pandemic: lowest coverage of a case", coverage[pandemic.index], coverage[pandemic.index].min(), 85)
    for what, values, bounds in [
        ("deviance", deviance[name], (-np.inf, 12)),
        ("error of total deaths, percent", 100 * table_of(results, "deaths_bias")[name], (-5, 5)),
        ("95% coverage", coverage, (88, np.inf)),
    ]:
        us = values.filter(items=[US_PANDEMIC])
        add(f"US states, 2022-23: {what}", us, us.mean(), *bounds)
    return pd.DataFrame(rows, columns=["what", "figure", "target", "verdict", "cases"])


def _print_group(results: pd.DataFrame, models: list[str], rivals: list[str], against: str | None) -> None:
    deviance = table_of(results, "deviance")
    models = [name for name in models if name in deviance]
    if deviance.filter(items=rivals).notna().any(axis=None):
        _print_ratios(results, models, rivals)
    if against in deviance and models:
        over_it = deviance[models].div(deviance[against], axis=0)
        show(f"Deviance over that of {against}", geometric_means(over_it).assign(worst=over_it.max()), ".3f")
    coverage, slopes = 100 * table_of(results, "coverage95"), table_of(results, "gap_slope")
    show("Counts inside the 95% interval: mean of cases, percent", by_panel(coverage), ".1f")
    show("Slope of true on forecast gaps between places: mean of cases", by_panel(slopes), ".2f")
    if "error" in results:
        for name, rows in results.dropna(subset="error").groupby("model", sort=False):
            show(f"{name} has no result. The first reason: {rows['error'].iloc[0]}", rows["case"].tolist())


def _print_ratios(results: pd.DataFrame, models: list[str], rivals: list[str]) -> None:
    deviance, excess = table_of(results, "deviance"), table_of(results, "excess_deviance")
    ratios, of_rivals = over_best_rival(deviance, rivals), deviance.filter(items=rivals).dropna(how="all")
    best = of_rivals.idxmin(axis=1)
    wins = best.value_counts().reindex(deviance.columns, fill_value=0)
    summary = geometric_means(ratios).assign(worst=ratios.max(), cases=deviance.count(), best=wins)
    show("Deviance over the best rival's: geometric means", summary.sort_values(OVERALL), ".3f")
    by_case = pd.DataFrame({"best rival": best, "its deviance": of_rivals.min(axis=1)}, index=deviance.index)
    show("Deviance over the best rival's, case by case", by_case.join(ratios[models]), ".3f")
    for name in models:
        lost = ratios[name][ratios[name] > 1].sort_values(ascending=False)
        title = f"Cases in which {name} is above 1: {len(lost)} of {ratios[name].count()}"
        show(title, pd.DataFrame({"ratio": lost, "best rival": best.reindex(lost.index)}), ".3f")
        others = deviance.drop(columns=name).rdiv(deviance[name], axis=0)
        show(
            f"Deviance of {name} over each other model's, on the cases of both",
            geometric_means(others),
            ".3f",
        )

    excess = excess[excess.min(axis=1) > 0]  # a small panel's can be negative by chance, and has no ratio
    title = f"Deviance above the Poisson floor, over the best rival's, in the {len(excess)} cases with any"
    show(title, geometric_means(over_best_rival(excess, rivals)), ".3f")
    crps = over_best_rival(table_of(results, "crps"), rivals)
    show("CRPS over the lowest of any rival", geometric_means(crps), ".3f")
