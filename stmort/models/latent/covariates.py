"""`Pooled`'s covariates: from a table to terms, and from a fit to their effects by age."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stmort._core.labels import counted
from stmort.engine.parameters import Normal
from stmort.engine.settings import extract_parameters, insert_values
from stmort.errors import DataError, ModelError
from stmort.panel import Panel
from stmort.terms.covariate import KEYS, Covariate

# For one standard deviation of a covariate, in log rates: at age 55, and each step from there. Both are weak.
EFFECT, CHANGE_WITH_AGE = Normal(0, 0.5), Normal(0, 0.1)
QUOTED_AGES = (27, 57, 90)  # a note gives the effect in the age groups nearest to these
PLACES_EACH = 10  # for each covariate, below which the spread that it leaves is underestimated


def as_covariates(source: Any) -> tuple[Covariate, ...]:
    """A term for each column of a table by location. Terms are taken as they are."""
    if source is None or isinstance(source, Covariate):
        return () if source is None else (source,)
    if isinstance(source, list | tuple):
        return tuple(term for item in source for term in as_covariates(item))
    if isinstance(source, pd.Series | Mapping):
        source = _as_table(source)
    if not isinstance(source, pd.DataFrame):
        raise ModelError(
            "Covariates are a pandas table, with the column location and a column for each covariate, and "
            f"not a {type(source).__name__}. Read a file with pandas.read_csv."
        )
    table = source.rename(columns=str)
    if named := [name for name in table.index.names if name in KEYS and name not in table]:
        table = table.reset_index(named)
    if "location" not in table and not pd.api.types.is_numeric_dtype(table.index):
        table = table.assign(location=table.index)
    names = [name for name in table.columns if name not in KEYS]
    if "location" not in table or not names or table.columns.has_duplicates:
        raise DataError(
            "The table of covariates needs one column named location, and one for each covariate. Its "
            f"columns are {', '.join(source.columns.astype(str))}."
        )
    options: dict[str, Any] = {"coefficient": EFFECT, "by_age": CHANGE_WITH_AGE, "future": False}
    return tuple(Covariate(name, table, standardised=True, **options) for name in names)


def _as_table(source: pd.Series | Mapping[str, Any]) -> pd.DataFrame:
    """One covariate by location, or a mapping of columns."""
    if isinstance(source, Mapping) and not all(map(np.isscalar, source.values())):
        return pd.DataFrame(source)
    values = pd.Series(source)
    return values.to_frame(values.name or Covariate.default_name)


def effects_by_age(
    term: Covariate, panel: Panel, parameters: Mapping[str, float], covariance: np.ndarray, n_covariates: int
) -> dict[str, Any]:
    """A covariate's entry in `fit.json`: the rate ratio for one `unit` more, with its 95% interval.

    An effect that is learnt by comparing places has Student's interval, as in a regression over them.
    """
    from scipy.special import stdtrit

    between_places = "location" in term.keys and "year" not in term.keys
    freedom = max(len(panel.locations) - n_covariates - 1, 1) if between_places else panel.deaths.size
    ages: Any = panel.ages
    n_ages = len(ages) // len(getattr(ages, "parts", [None]))
    bare, own = extract_parameters(term.without_data())

    def at(values: Any) -> np.ndarray:
        filled: Any = insert_values(bare, values)
        return np.asarray(filled._at(ages.midpoints[:n_ages]))

    # The coefficient at each age is linear in the parameters.
    slopes = np.reshape([at(unit) - at(0 * unit) for unit in np.eye(len(own))], (len(own), n_ages))
    positions = [list(parameters).index(name) for name in own]
    estimate = at([parameters[name] for name in own])
    error = np.sqrt(np.einsum("pa,pq,qa->a", slopes, covariance[np.ix_(positions, positions)], slopes))
    margin = stdtrit(freedom, 0.975) * error
    return {
        "unit": term._unit(panel),
        "age": [label.partition(" (")[0] for label in ages.labels[:n_ages]],
        "coefficient": estimate,
        "std_error": error,
        "rate_ratio": np.exp(estimate),
        "lower": np.exp(estimate - margin),
        "upper": np.exp(estimate + margin),
    }


def describe(name: str, effect: Mapping[str, Any], panel: Panel) -> str:
    """A note on a covariate's effect, at a few ages."""
    midpoints = panel.ages.midpoints[: len(effect["age"])]
    quoted = dict.fromkeys(int(np.abs(midpoints - age).argmin()) for age in QUOTED_AGES)
    ratios = ", ".join(
        f"{effect['rate_ratio'][i]:.3f} ({effect['lower'][i]:.3f} to {effect['upper'][i]:.3f}) at ages "
        f"{effect['age'][i]}"
        for i in quoted
    )
    unit = "1" if effect["unit"] == 1 else f"{effect['unit']:,.4g}, its standard deviation"
    return (
        f"Where {name} is higher by {unit}, death rates are multiplied by {ratios}. These are associations "
        "between places, with 95% intervals."
    )


def doubts(covariates: tuple[Covariate, ...], panel: Panel) -> tuple[str, ...]:
    """A warning, if the places are too few for their covariates."""
    count, places = sum("location" in term.keys for term in covariates), len(panel.locations)
    if places >= PLACES_EACH * count:
        return ()
    return (
        f"With only {counted(places, 'location')} for {counted(count, 'covariate')}, an effect may be "
        f"chance, and its interval too narrow. Allow {PLACES_EACH} locations for each covariate.",
    )
