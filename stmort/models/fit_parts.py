"""`fit_parts`: any model, for every sex, group and cause of a panel."""

from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stmort._core.arguments import in_either_order
from stmort._core.labels import listed
from stmort._core.splits import ALL
from stmort.engine.cluster import on_cluster
from stmort.engine.threads import blas_threads_for, in_threads, thread_count
from stmort.errors import DataError, ModelError, StmortError
from stmort.models.base import Fit, Model
from stmort.models.causes import has_too_few_deaths, stand_in
from stmort.models.coding import check_breaks
from stmort.models.reconcile import HANDOVER
from stmort.models.split_fit import PartFit, SplitFit
from stmort.models.stacking import has_both_sexes
from stmort.models.unseen import unseen_causes
from stmort.panel import Panel

CELLS_SIDE_BY_SIDE = 200_000  # a larger part uses all the cores by itself, and much of the memory
APART = (
    "The {0} are fitted apart, so their draws are independent. The interval of a gap between them may be too "
    "wide, and that of their total too narrow."
)
RECONCILED = (
    f"The causes are scaled towards a direct forecast of all causes, and wholly after {HANDOVER} years. "
    "They add up in every draw, so their medians add up only roughly."
)
UNRECONCILED = (
    "The causes' sum could not be fitted directly ({whose}), so it may be too high far ahead, and its "
    "intervals too narrow. The reason: {reason}"
)
ABSENT = "A group with no data in a place has modelled rates there, and no weight in any total: {}."


@in_either_order(Panel)
def fit_parts(
    panel: Panel,
    model: Model,
    *,
    joint_sexes: bool | None = False,
    cluster: Any = None,
    strict: bool = False,
    **options: Any,
) -> SplitFit:
    """Fit a model to each sex and cause of a panel, side by side, and to its groups.

    `Pooled` fits the groups together, and other models one at a time. `Pooled().fit` calls this by itself.
    All causes are the sum of the causes. One with too few deaths is held at its average rates, and one whose
    fit fails is forecast as no change. Each gets a warning. `Pooled` fits their sum as well, and scales
    the causes' forecasts towards it.

    Parameters
    ----------
    panel
        The data, with any sexes, groups and causes.
    model
        Any model.
    joint_sexes
        Fit women and men together, which `Pooled` can do where there are no groups. None does so wherever
        the model can.
    cluster
        A Dask client or scheduler address to fit the parts on, rather than in this process.
    strict
        Let a cause whose fit fails stop the whole, rather than forecast it as no change.
    **options
        For the model's own `fit`, such as `exact_errors`.

    Returns
    -------
    SplitFit
        Its forecast holds every part, with the totals of groups and causes.

    Examples
    --------
    >>> fit = stmort.fit_parts(stmort.read_panel("denmark"), stmort.LeeCarter())
    >>> gap = fit.forecast(to=2030).life_expectancy().compare(sex="male").to_frame()
    """
    if not isinstance(panel, Panel) or not isinstance(model, Model) or isinstance(model, type):
        raise ModelError("fit_parts takes a panel and a model, as in fit_parts(panel, stmort.Pooled()).")
    if joint_sexes is None:
        joint_sexes = _can_join_sexes(model, panel)
    members, notes = _fit_members(panel, model, joint_sexes, cluster, strict, options)
    direct, warnings = _fit_all_causes(model, panel, joint_sexes, cluster, options)
    if direct:
        notes.append(RECONCILED)
    fit = SplitFit.of(model, _as_fitted(panel, members), members + direct, notes)
    return replace(fit, warnings=(*fit.warnings, *warnings))


def fit_past(panel: Panel, model: Model, *, joint_sexes: bool = False, cluster: Any = None) -> SplitFit:
    """`fit_parts` for the years of the data alone, which do not need the fit of all causes together."""
    members, notes = _fit_members(panel, model, joint_sexes, cluster, False, {})
    return SplitFit.of(model, _as_fitted(panel, members), members, notes)


def _fit_members(
    panel: Panel, model: Model, joint_sexes: bool, cluster: Any, strict: bool, options: dict[str, Any]
) -> tuple[list[Fit], list[str]]:
    """The fits of the panel's parts, and notes on how it was split."""
    check_breaks(getattr(model, "breaks", ()), panel)  # a part cannot tell that a cause is misspelt
    options = shared_options(model, panel) | options
    parts = plan_parts(model, panel, joint_sexes=joint_sexes)
    members = [
        member
        for fit in fit_each(model, parts, cluster, strict=strict, **options)
        for member in _members(fit)
    ]
    notes = [
        APART.format(name)
        for name, axis in (("sexes", "sex"), ("groups", "group"))
        if len(panel.split(axis)) > 1 and any(len(part.split(axis)) == 1 for part in parts)
    ]
    if len(panel.groups) > 1 and (why := getattr(model, "_why_apart", lambda panel: None)(panel)):
        notes.append(why)
    return members, notes + absent_groups(panel)


def shared_options(model: Model, panel: Panel) -> dict[str, Any]:
    """What a model's `fit` of one part should know of the whole panel."""
    return getattr(model, "_options_of_parts", lambda panel: {})(panel)


def _fit_all_causes(
    model: Model, panel: Panel, joint_sexes: bool, cluster: Any, options: dict[str, Any]
) -> tuple[list[Fit], list[str]]:
    """The fits of the causes' sum, for a model that scales them to one, and warnings of any that failed."""
    direct = getattr(model, "_for_all_causes", lambda panel: None)(panel)
    if direct is None:
        return [], []
    options = shared_options(direct, panel) | options
    parts = plan_parts(direct, panel.select(cause=ALL), joint_sexes=joint_sexes)
    parts = [part for part in parts if not has_too_few_deaths(part)]
    fits: list[Fit] = []
    warnings = []
    for part, outcome in zip(parts, _outcomes(direct, parts, cluster, options, forgiving=True), strict=True):
        if reason := _why_failed(outcome):
            warnings.append(UNRECONCILED.format(whose=_whose(part) or "all", reason=reason))
        else:
            fits += _members(outcome)
    return fits, warnings


def plan_parts(model: Model, panel: Panel, *, joint_sexes: bool = False) -> list[Panel]:
    """The panels to fit, each of one cause at most."""
    together = getattr(model, "_together", lambda panel: None)
    causes = panel.split("cause")
    if joint_sexes:
        if not has_both_sexes(panel):
            raise DataError(
                f"--joint-sexes needs women and men, and the data hold {' and '.join(panel.sexes)}."
            )
        if not _can_join_sexes(model, panel):
            raise ModelError(
                "--joint-sexes is for the model pooled, and for data that are not split by group."
            )
        return causes
    sexes = [part for cause in causes for part in cause.by_sex()]
    return [one for part in sexes for one in ([part] if together(part) == "group" else part.split("group"))]


def _can_join_sexes(model: Model, panel: Panel) -> bool:
    together = getattr(model, "_together", lambda panel: None)
    return len(panel.groups) < 2 and together(panel.split("cause")[0]) == "sex"


def fit_each(
    model: Model, parts: list[Panel], cluster: Any = None, *, strict: bool = False, **options: Any
) -> list[Fit]:
    """Each part's fit, in order. They are the same wherever they run.

    A cause with too few deaths gets a stand-in. So does one that fails, unless `strict`, or unless no other
    cause of the same people could be fitted: the fault is then not that cause's.
    """
    tried = [i for i, part in enumerate(parts) if not (part.causes and has_too_few_deaths(part))]
    if not tried and all(map(unseen_causes, parts)):
        tried = list(range(len(parts)))  # so that the model refuses them
    found = _outcomes(model, [parts[i] for i in tried], cluster, options, forgiving=bool(parts[0].causes))
    outcomes = dict(zip(tried, found, strict=True))
    good = {i: fit for i, fit in outcomes.items() if not _why_failed(fit)}
    fitted_people = {(parts[i].sexes, parts[i].groups) for i in good if not strict}

    def settled(position: int, part: Panel) -> Fit:
        outcome: Any = outcomes.get(position)
        if position in good or (outcome is not None and (part.sexes, part.groups) not in fitted_people):
            if isinstance(outcome, Exception):
                raise _named(outcome, part) from outcome
            return outcome
        cells = _as_fitted(part, list(good.values())) if good else part
        try:
            fits = [stand_in(model, one, _why_failed(outcome)) for one in cells.split()]
        except StmortError as error:
            raise _named(outcome if isinstance(outcome, Exception) else error, part) from error
        return fits[0] if len(fits) == 1 else SplitFit.of(model, cells, fits)

    return [settled(position, part) for position, part in enumerate(parts)]


# Held by the caller, as OpenBLAS may ignore a worker thread's wish. A part's rounding would then differ.
@blas_threads_for(rows=0)
def _outcomes(
    model: Model, parts: list[Panel], cluster: Any, options: dict[str, Any], *, forgiving: bool
) -> list[Any]:
    """Each part's fit. If `forgiving`, one that has none gives its error instead of raising it."""
    work = partial(_fit, model, options, forgiving)
    if not parts:
        return []
    if cluster is None:
        small = max(part.deaths.size for part in parts) < CELLS_SIDE_BY_SIDE
        return list(in_threads(work, parts, min(thread_count(), len(parts)) if small else 1))
    fits = {}
    with closing(on_cluster(work, parts, cluster)) as finished:
        for position, fit in finished:
            if isinstance(fit, Exception) and not isinstance(fit, StmortError):
                raise ModelError(f"A part failed on the cluster. {type(fit).__name__}: {fit}") from fit
            if isinstance(fit, StmortError) and not forgiving:
                raise fit
            fits[position] = fit
    return [fits[position] for position in range(len(parts))]


def _fit(model: Model, options: dict[str, Any], forgiving: bool, part: Panel) -> Fit | StmortError:
    try:
        return model.fit(part, **options)
    except (StmortError, np.linalg.LinAlgError) as error:
        if forgiving:
            return error if isinstance(error, StmortError) else ModelError(f"{error}.")
        if part.groups:
            raise _named(error, part) from error
        raise


def _why_failed(outcome: Any) -> str:
    """Nothing, unless it is an error or a fit that did not converge."""
    if isinstance(outcome, Fit) and not outcome.converged:
        return str(outcome.status)
    return str(outcome) if isinstance(outcome, Exception) else ""


def _whose(part: Panel) -> str:
    return ", ".join(held[0] for held in part.splits.values() if len(held) == 1)


def _named(error: Exception, part: Panel) -> Exception:
    return type(error)(f"{_whose(part)}: {error}")


def _members(fit: Fit) -> tuple[Fit, ...]:
    whole = fit.whole if isinstance(fit, PartFit) else fit
    return whole.members if isinstance(whole, SplitFit) else (fit,)


def absent_groups(panel: Panel) -> list[str]:
    """A note on the groups that are absent from a place, if there are any."""
    if not (absent := panel._absent()).any():
        return []
    by_group = absent.reshape(-1, len(panel.groups), len(panel.sexes), len(panel.locations)).all(axis=(0, 2))
    pairs = [f"{panel.groups[g]} in {panel.locations[i]}" for g, i in np.argwhere(by_group)]
    return [ABSENT.format(listed(pairs))] if pairs else []


def _as_fitted(panel: Panel, members: list[Fit]) -> Panel:
    """The panel's cells that the members cover: some models leave out the young, or empty years."""
    spans = {(*member.panel.ages.starts[[0, -1]], *member.panel.years[[0, -1]]) for member in members}
    if len(spans) > 1:
        raise ModelError(
            "This model fits different ages or years in different parts. Select those that all have."
        )
    youngest, oldest, first, last = spans.pop()
    if (youngest, oldest, first, last) == (*panel.ages.starts[[0, -1]], *panel.years[[0, -1]]):
        return panel
    return panel.select(ages=(youngest, oldest), years=(first, last))
