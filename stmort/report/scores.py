"""What a backtest says, in plain sentences and one table."""

from typing import Any

import numpy as np
import pandas as pd

from stmort._core.labels import counted
from stmort._core.splits import ALL
from stmort.plots.comparison import (
    gain,
    main_score,
    model_names,
    pooled,
    scope,
    shared_rows,
    splits_of,
    usual_reference,
)
from stmort.plots.words import SCORE_WORDS, SEXES
from stmort.report.models import model_title
from stmort.report.sentences import Finding, joined
from stmort.validation import Backtest

TIE = 0.005  # a gain that would print as 0%
COVERAGE_SLACK = 0.03
SLOPE_SLACK = 0.1
_COLUMNS = {
    "deviance": ("Deviance", "{:,.2f}"),
    "excess_deviance": ("Deviance above Poisson noise", "{:,.2f}"),
    "crps": ("CRPS", "{:.3g}"),
    "rmse": ("RMSE of log rates", "{:.3f}"),
    "bias": ("Bias of log rates", "{:+.3f}"),
    "deaths_bias": ("Bias of total deaths", "{:+.1%}"),
    "coverage80": ("Inside 80% interval", "{:.1%}"),
    "coverage95": ("Inside 95% interval", "{:.1%}"),
    "ex_rmse": ("Life expectancy RMSE, years", "{:.2f}"),
    "ex_bias": ("Life expectancy bias, years", "{:+.2f}"),
    "gap_slope": ("Slope of gaps", "{:.2f}"),
}
_IDEALS = {"coverage80": 0.8, "coverage95": 0.95, "gap_slope": 1.0}  # the others are best at zero


def ranked(backtest: Backtest) -> list[str]:
    """The models, best first: by their gain on the reference, so that each is judged on shared folds."""
    reference = usual_reference(backtest)
    return sorted(
        model_names(backtest), key=lambda name: -np.nan_to_num(gain(backtest, name, reference), nan=-np.inf)
    )


def rival_of(backtest: Backtest, model: str) -> str | None:
    """The usual reference, or for that model itself the best of any others."""
    return next((name for name in (usual_reference(backtest), *ranked(backtest)) if name != model), None)


def _protocol(backtest: Backtest) -> str:
    """`fitted up to 2010 and 2012, and scored up to 5 years ahead`."""
    folds = backtest.folds
    origins = sorted(folds["origin"].unique())
    years = joined(origins)
    if len(origins) > 4:
        years = f"each of {len(origins)} years from {origins[0]} to {origins[-1]}"
    horizon = (folds["last_year"] - folds["origin"]).max()
    cells = f", on {scope(backtest)[0]}" if splits_of(backtest) else ""
    return f"fitted up to {years}, and scored up to {counted(horizon, 'year')} ahead{cells}"


def against(backtest: Backtest, model: str, rival: str) -> str:
    """`12% lower than Lee-Carter's`."""
    share, theirs = gain(backtest, model, rival), f"{model_title(rival)}'s"
    if np.isnan(share):
        return f"not comparable with {theirs}"
    if abs(share) < TIE:
        return f"the same as {theirs}"
    if share < -1:
        return f"{1 - share:.1f} times {theirs}"
    return f"{abs(share):.0%} {'lower' if share > 0 else 'higher'} than {theirs}"


def comparison(backtest: Backtest, model: str, rival: str) -> Finding:
    share, ours, theirs = gain(backtest, model, rival), model_title(model), model_title(rival)
    verb = "never met" if np.isnan(share) else "tied with"
    if abs(share) >= TIE:
        verb = "beat" if share > 0 else "lost to"
    tallies = []
    for by, what in (("location", "locations"), ("horizon", "horizons"), ("origin", "origins")):
        means = pooled(shared_rows(backtest, by, [model, rival]), main_score(backtest), ["model", by])
        if len(means) > 2:
            wins = means[model] < means[rival].reindex(means[model].index)
            tallies.append(f"at {wins.sum():,} of {len(wins):,} {what}")
    detail = f"Its {SCORE_WORDS[main_score(backtest)]} was {against(backtest, model, rival)}."
    detail += f" It did better {joined(tallies)}." if tallies else ""
    if backtest.folds["origin"].nunique() == 1:
        detail += " This is one test, on one run of years, and other years may order the models otherwise."
    return Finding(f"On years that neither had seen, {ours} {verb} {theirs}.", detail)


def of_parts(backtest: Backtest, model: str, rival: str, axis: str) -> Finding | None:
    """The same for each group or cause, as the largest would otherwise speak for all, and for their total."""
    rows = shared_rows(backtest, axis, [model, rival])
    if rows.empty:
        return None
    score, ours, theirs = main_score(backtest), model_title(model), model_title(rival)
    means = pooled(rows, score, ["model", axis])
    ratios = (means[model] / means[rival]).dropna()
    if (each := ratios.drop(ALL, errors="ignore")).empty:
        return None
    detail = (
        f"Its {SCORE_WORDS[score]} over {theirs}'s runs from {each.min():.2f} for {each.idxmin()} "
        f"to {each.max():.2f} for {each.idxmax()}."
    )
    if ALL in ratios:
        detail += f" For their total, as the sum of those forecasts, it is {ratios[ALL]:.2f}."
    wins = (each <= 1 - TIE).sum() or "none"
    return Finding(f"{ours} beat {theirs} for {wins} of {counted(len(each), axis)}.", detail)


def calibration(backtest: Backtest, model: str) -> Finding:
    rows = backtest.by("overall")
    wide, narrow = (pooled(rows, f"coverage{level}", "model") for level in (95, 80))
    miss = wide[model] - 0.95
    verdict = "about right"
    if abs(miss) > COVERAGE_SLACK:
        verdict = "too narrow" if miss < 0 else "cautious"
    detail = f"Its 95% intervals held {wide[model]:.0%} of what happened, "
    detail += f"and its 80% intervals {narrow[model]:.0%}."
    if others := [f"{wide[name]:.0%} for {model_title(name)}" for name in wide.index if name != model]:
        detail += f" The other 95% intervals held {joined(others)}."
    return Finding(f"{model_title(model)}'s intervals were {verdict}.", detail)


def _overall(backtest: Backtest, model: str, score: str) -> pd.DataFrame:
    """A model's row for each sex that has this score."""
    rows = backtest.by("overall")
    return rows[rows["model"] == model].dropna(subset=score) if score in rows else rows[:0]


def expectancy_error(backtest: Backtest, model: str) -> Finding | None:
    if (rows := _overall(backtest, model, "ex_rmse")).empty:
        return None
    sentences = [
        f"For {SEXES[row.sex]}, the root mean square error was {row.ex_rmse:.2f} years, and forecasts were "
        f"{abs(row.ex_bias):.2f} years too {'high' if row.ex_bias > 0 else 'low'} on average."
        for row in rows.itertuples()
    ]
    claim = f"{model_title(model)} missed life expectancy by about {rows['ex_rmse'].mean():.1f} years."
    return Finding(claim, " ".join(sentences))


def gaps(backtest: Backtest, model: str) -> Finding | None:
    if (rows := _overall(backtest, model, "gap_slope")).empty:
        return None
    miss = rows["gap_slope"] - 1
    if (miss.abs() <= SLOPE_SLACK).all():
        verdict = "kept places about as far apart as they turned out to be"
    elif (miss > 0).all():
        verdict = "understated the gaps between places"
    elif (miss < 0).all():
        verdict = "forecast gaps between places that were only partly borne out"
    else:
        verdict = "understated the gaps between places for one sex, and overstated them for the other"
    slopes = joined(f"{row.gap_slope:.2f} for {SEXES[row.sex]}" for row in rows.itertuples())
    return Finding(
        f"{model_title(model)} {verdict}.",
        f"In the last two years scored, the slope of true on forecast gaps in mortality was {slopes}. "
        "It should be 1, and is higher if a forecast closes the gaps too fast.",
    )


def failures(backtest: Backtest) -> Finding | None:
    if backtest.failures.empty:
        return None
    names = joined(map(model_title, backtest.failures["model"].unique()))
    return Finding(
        f"{len(backtest.failures)} of {len(backtest.folds)} fits failed.",
        f"They belong to {names}. The sentences above compare two models only on the folds that both scored; "
        "tables and charts average each model over its own.",
        warning=True,
    )


def score_columns(backtest: Backtest) -> dict[str, tuple[str, str]]:
    """The heading and format of each score that the data could give."""
    return {name: column for name, column in _COLUMNS.items() if name in backtest.scores}


def tested(backtest: Backtest) -> dict[str, Any]:
    """The protocol, and the overall scores as text, best first. Each cell says if it leads its column."""
    columns, groups = score_columns(backtest), []
    for sex, rows in backtest.by("overall").groupby("sex", sort=False):
        misses = (rows[list(columns)] - [_IDEALS.get(name, 0) for name in columns]).abs()
        if "excess_deviance" in misses:  # lower is better, even below zero
            misses["excess_deviance"] = rows["excess_deviance"]
        best, lines = (misses == misses.min()) & (len(rows) > 1), []
        for i, row in rows.sort_values(main_score(backtest)).iterrows():
            cells = [(_cell(form, row[name]), best.at[i, name]) for name, (_, form) in columns.items()]
            lines.append((model_title(row["model"]), [*cells, (f"{row['cells']:,}", False)]))
        groups.append((SEXES[sex].capitalize(), lines))
    headings = [*(heading for heading, _ in columns.values()), "Cells"]
    return {"protocol": _protocol(backtest), "headings": headings, "groups": groups}


def _cell(form: str, value: float) -> str:
    if np.isnan(value):
        return "none"
    return f"{value:,.0f}" if abs(value) >= 1000 else form.format(value).replace("-", "\N{MINUS SIGN}")
