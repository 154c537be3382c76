"""The default model."""

from dataclasses import KW_ONLY, dataclass, field, fields, replace
from typing import Any

import numpy as np

from stmort._core.splits import ALL
from stmort.errors import ModelError
from stmort.models.coding import History, as_breaks, check_breaks, epidemic_years
from stmort.models.crises import Crises, weigh_crises
from stmort.models.fit_parts import absent_groups, fit_parts, plan_parts
from stmort.models.latent.catch_up import CatchUp, catch_up
from stmort.models.latent.cause_terms import cause_shocks, cause_terms
from stmort.models.latent.checks import OUTSIDE
from stmort.models.latent.covariates import as_covariates, describe, doubts
from stmort.models.latent.joint_sexes import unstacked
from stmort.models.latent.local_shocks import LocalShocks, local_shocks, without_local_shocks
from stmort.models.latent.model import LatentModel
from stmort.models.latent.national import broad_groups, last_year_with_data
from stmort.models.latent.pooled_fit import PooledFit
from stmort.models.latent.pooled_terms import first_terms, local_deviation, usual_national_terms
from stmort.models.latent.preset import Preset
from stmort.models.latent.shock_terms import equal_shocks, weighed_shocks
from stmort.models.latent.stacked import for_both_sexes, for_groups, why_apart
from stmort.models.shocks import FEWEST_YEARS, RECENT_YEARS, find_shocks, too_short
from stmort.models.stacking import has_both_sexes, stack
from stmort.panel import Panel
from stmort.skeletons import FreeLevels
from stmort.skeletons.flexible import CommonLevels
from stmort.terms import Term
from stmort.terms.shocks import as_years, share

VERSIONS = ("0.1", "0.2", "0.3")
FOUND = (
    "Shocks found, and kept out of the trend: {}. Their effect fades with time. --shocks names other "
    "years, or none."
)
POSSIBLE = "{} may have been a shock, with a chance of {:.0%}, so part of its rise is expected to pass."
WITH_CRISES = "The forecast holds future wars and epidemics, as frequent and as large as those of 1900-2019."
NO_CATCH_UP = "A group that is fitted alone is not expected to catch up with the leading countries."
TOO_BROAD = (
    "These age groups are so wide that their rates also rise as the population ages, which the model cannot "
    "foresee: {}. Use narrower groups if you can."
)
TOO_SHORT = (
    f"With fewer than {FEWEST_YEARS} years of data a shock cannot be told from a trend, so none was sought. "
    "If these years hold one, such as a pandemic, mark it with --shocks."
)


@dataclass(frozen=True)
class Pooled(Preset):
    """The default model: a national forecast by age, and a lasting local deviation from it.

    For location i, age group x and year t, deaths are Poisson with the mean exposure times m, where

        log m = level(x) + trend(x) t + slopes(x, t) + walk(x, t) + drift(x, t) + noise(x, t) + cohort(t - x)
                + catch_up(x, t) + shocks(x, t) + fading(x, t) + lasting(x, t) + field(i, x, t)

    `trend` is the usual pace of improvement in 16 countries. `slopes` is this population's departure from it,
    which fades over decades, and `drift` a recent pace that fades in years. `walk` is a random walk, and
    `noise` one-year swings. `catch_up` closes some of the gap to the leading countries. `shocks`, `fading`
    and `lasting` are the parts of a crisis that pass at once, that fade, and that stay. `field` is the local
    deviation, which is correlated between neighbours, ages and years.

    All but `trend` are random effects, which are integrated out. Their variances are estimated under priors.
    The national priors of ordinary years, and the leaders' rates, come from no year after the panel's last.

    Given women and men, it fits them together. Each sex has its own `level`. They share `trend`, `slopes`,
    `drift` and `cohort`, the other terms are correlated between them, and a stationary term, `sex_gap`, lets
    their gap change for a while, so that it does not run away. Each catches up with the leaders of its sex.

    Given groups of one sex, it fits them together too. They share `level`, `trend` and `cohort`, and the
    other terms are correlated between them, so a small group borrows from the large ones. Each departs from
    the rest by its own `group_levels`, `group_drift` and `group_cohort`.

    Parameters
    ----------
    neighbours
        "us-states", "us-counties", a file of pairs or polygons, or anything else that `Neighbours.build`
        takes. Without it, locations share the national terms and are otherwise independent.
    likelihood
        "poisson", "negative-binomial", "binomial", "gaussian" or a `Likelihood`.
    shocks
        The years of crisis. By default each year counts by its chance of being one, `fit.shocks` lists the
        likely ones, and a disaster in a single place is found too. `()` means that there are none.
    solver
        "dense", "spectral", "block", "markov", "groupwise" or "iterative". By default it is chosen from the
        panel's size.
    device
        "cpu", "gpu" or "gpu:N". By default a GPU for a large panel, if there is one, and otherwise the CPU.
    no_change
        The share of the long-run pace that the first forecast year leaves out, up to age 25, since progress
        sometimes stalls. It falls to 0.3 of that by age 80, and by a tenth each year. 0 leaves out nothing.
        It is not applied to a single cause, whose pace fades by itself.
    breaks
        The first year under each new coding of causes, such as ICD-10: `1999` for every cause, or
        `{"dementia": 2011}`. The step there is kept out of the trend, and the forecast is in the new coding.
    covariates
        A table with the column `location` and a column of numbers for each covariate, such as a deprivation
        score. A place then borrows from similar places too. Each adds b(x) z to log m, where z is its value
        in standard deviations from the mean, and b changes with age. `fit.notes` and `fit.to_dict()` give the
        effects. The table may also be by `sex`, `group`, `age_start` or `year`, as that of a
        `stmort.terms.Covariate`. Such terms may be given instead.
    catch_up
        Whether a population that lags the leading countries is expected to catch up. Turn it off for people
        whose higher mortality has a lasting cause, such as smokers or a deprived district.
    future_crises
        Add future wars and epidemics to the draws, as frequent and as large as those of 1900-2019.
    version
        "0.1" is the model of that release: wide priors, local deviations that return to zero, no search for
        shocks, marked shocks that vanish at once, and no weight on "no change". "0.2" takes a year as a
        shock or not, keeps each age's pace for ever, has no catching up, fits groups apart, and fits a cause
        as if it were all causes.

    Examples
    --------
    >>> panel = stmort.read_panel("simulated-us").select(sex="female")
    >>> fit = stmort.Pooled("us-states").fit(panel)
    >>> fit.forecast(to=2040).life_expectancy(age=65).to_frame()
    """

    _: KW_ONLY
    shocks: tuple[int, ...] | None = None
    no_change: float = 0.5
    breaks: Any = ()
    covariates: Any = ()
    catch_up: bool = True
    future_crises: bool = False
    version: str = field(default="0.3", metadata={"if_not_saved": "0.1"})

    def __post_init__(self) -> None:
        if self.version not in VERSIONS:
            raise ModelError(f"Pooled's version is one of {', '.join(VERSIONS)}, not {self.version!r}.")
        if self.version == "0.1" and self.shocks is None:
            object.__setattr__(self, "shocks", ())
        share(self.no_change, "The weight no_change")
        object.__setattr__(self, "breaks", as_breaks(self.breaks))
        object.__setattr__(self, "covariates", as_covariates(self.covariates))
        for option in ("breaks", "covariates", "future_crises"):
            if getattr(self, option) and self.version != "0.3":
                raise ModelError(
                    f"Version {self.version} of Pooled takes no {option}: leave them out, or use pooled."
                )
        super().__post_init__()

    def compose(self, panel: Panel) -> LatentModel:
        return self._compose(panel, self._weigh(panel))

    def _compose(self, panel: Panel, crises: Crises | None) -> LatentModel:
        history, together = self._history(panel), self._together(panel)
        if self.future_crises and panel.causes:
            raise ModelError(
                "Future crises are known for all causes together: choose those, with --cause all."
            )
        if history:
            shocks = cause_shocks(self._whole(panel), history) if self.shocks is None else self.shocks
            terms = cause_terms(self.neighbours, panel, shocks, history)
        elif self.version == "0.1":
            terms = first_terms(self.neighbours, panel.ages, self.shocks or ())
        else:
            terms = self._terms_of_all_causes(panel, crises)
        if together == "sex":
            terms = for_both_sexes(terms, panel.ages)
        elif together == "group":
            terms = for_groups(terms, panel.ages, len(panel.groups))
        return LatentModel(
            CommonLevels() if together == "group" else FreeLevels(),
            [*terms, *self.covariates],
            self.likelihood,
            solver=self.solver,
            device=self.device,
            no_change=0.0 if self.version == "0.1" or history else self.no_change,
            ages_in_order=crises is not None,
            together=together,
        )

    def _terms_of_all_causes(self, panel: Panel, crises: Crises | None) -> list[Term]:
        ages, together = panel.ages, self._together(panel)
        field = local_deviation(self.neighbours, ages)
        terms = usual_national_terms(
            ages, last_year_with_data(panel), several_groups=together == "group", slopes_fade=bool(crises)
        )
        if crises is None:  # version 0.2
            found = (year for sex in panel.by_sex() for year in find_shocks(sex))
            return terms + equal_shocks(as_years(found) if self.shocks is None else self.shocks, ages, field)
        terms += weighed_shocks(crises, ages, field)
        if self.shocks is None:
            terms += local_shocks(stack(panel, together) if together else panel)
        # A group that is fitted alone would close its gap to the other groups too.
        if self.catch_up and not broad_groups(ages) and len(panel.groups) != 1:
            terms += catch_up(panel, crises.likely, by_sex=together == "sex")
        return terms

    def _weigh(self, panel: Panel, other: Panel | None = None) -> Crises | None:
        """The chances of crises, for a panel of all causes and today's version."""
        if self.version != "0.3" or panel.causes:
            return None
        if other is not None:
            other = other.select(cause=ALL) if other.causes else other
            is_one_of_them = len(panel.groups) == 1 and panel.groups[0] in other.groups
            panel = other.select(group=panel.groups[0]) if is_one_of_them else other  # it may have its own
        if self.shocks is not None or too_short(panel):
            return weigh_crises(panel.split(), self.shocks or ())
        return weigh_crises([without_local_shocks(part) for part in panel.split()])

    def check(self, panel: Panel, to: int | None = None) -> None:
        for part in plan_parts(self, panel) if self._has_parts(panel) else [panel]:
            replace(self, shocks=self.shocks or ()).compose(part).check(part, to)

    def fit(
        self, panel: Panel, *, exact_errors: bool = False, crises_from: Panel | None = None
    ) -> PooledFit | Any:
        """Maximise the marginal likelihood times the priors.

        Parameters
        ----------
        panel
            The data, for one sex, or for women and men, who are then fitted together. A panel with groups
            or causes is fitted by `fit_parts`.
        exact_errors
            Take standard errors from the exact curvature, which costs one more evaluation a parameter.
        crises_from
            Other data for the same years, in which to look for crises: both sexes, say, or the whole nation.

        Returns
        -------
        LatentFit, JointFit or SplitFit
            The second for women and men, and the third for groups or causes. Each has `forecast(to)`.
        """
        if crises_from is not None and not np.array_equal(crises_from.years, panel.years):
            raise ModelError("crises_from must have the same years as the panel.")
        if self._has_parts(panel):
            searched = panel if crises_from is None else crises_from
            return fit_parts(panel, self, exact_errors=exact_errors, crises_from=searched)
        crises = self._weigh(panel, crises_from)
        latent = self._fit_as(lambda aligned: aligned._compose(panel, crises), panel, exact_errors)
        if self.version == "0.1":
            return latent
        fit = PooledFit(**{part.name: getattr(latent, part.name) for part in fields(latent)})
        fit = replace(fit, notes=self._notes(fit, panel), warnings=self._warnings(fit, panel))
        whole, absent = unstacked(fit, panel), absent_groups(panel)
        return replace(whole, notes=(*absent, *whole.notes)) if absent else whole

    def _notes(self, fit: PooledFit, panel: Panel) -> tuple[str, ...]:
        notes = []
        if self.shocks is None and fit.shocks:
            notes.append(FOUND.format(", ".join(map(str, fit.shocks))))
        for year, chance in fit._shock_chances.items():
            if chance <= 0.5 and year > panel.years[-1] - RECENT_YEARS:
                notes.append(POSSIBLE.format(year, chance))
        notes += fit.notes
        if outside := sorted(set(self.shocks or ()) - set(panel.years.tolist())):
            notes.append(OUTSIDE.format(", ".join(map(str, outside))))
        if self.covariates and fit.converged:
            notes += [describe(name, effect, panel) for name, effect in fit._covariates.items()]
        for term in fit.formula.terms:
            notes += term.notes(fit.panel.ages) if isinstance(term, CatchUp) else []
        if self.catch_up and fit.ages_in_order and len(panel.groups) == 1:
            notes.append(NO_CATCH_UP)
        if self.future_crises:
            notes.append(WITH_CRISES)
        return tuple(dict.fromkeys(notes))

    def _warnings(self, fit: PooledFit, panel: Panel) -> tuple[str, ...]:
        warnings = [*fit.warnings]
        if broad := broad_groups(panel.ages):
            warnings.append(TOO_BROAD.format(", ".join(broad)))
        if history := self._history(panel):
            warnings += history.warnings
        elif self.shocks is None and any(map(too_short, self._whole(panel).by_sex())):
            warnings.append(TOO_SHORT)
        warnings += [term.warning() for term in fit.formula.terms if isinstance(term, LocalShocks)]
        for term in fit.formula.terms:
            warnings += term.warnings(fit.panel, fit.mode) if isinstance(term, CatchUp) else []
        if self.covariates and fit.converged:
            warnings += doubts(self.covariates, panel)
        return tuple(warnings)

    def _options_of_parts(self, panel: Panel) -> dict[str, Any]:
        """Parts that are fitted apart still inform each other of crises."""
        return {"crises_from": panel} if self.version == "0.3" else {}

    def _together(self, panel: Panel) -> str | None:
        """The axis whose labels are fitted together, for a panel of one cause."""
        if len(panel.groups) > 1:
            can = self.version == "0.3" and len(panel.sexes) == 1 and not self._why_apart(panel)
            return "group" if can else None
        return "sex" if has_both_sexes(panel) and self.version != "0.1" else None

    def _why_apart(self, panel: Panel) -> str | None:
        """A note on what keeps the groups from being fitted together, if anything does."""
        return why_apart(panel) if self.version == "0.3" else None

    def _for_all_causes(self, panel: Panel) -> "Pooled | None":
        """The model of the causes' sum, to which their forecasts are scaled. A break leaves the sum alone."""
        if self.version != "0.3" or len(panel.causes) < 2:
            return None
        if self.shocks is None and len(panel.years) < FEWEST_YEARS:  # too few to search, but a cause may tell
            return replace(self, breaks=(), shocks=epidemic_years(panel, self.breaks) or None)
        return replace(self, breaks=())

    def _has_parts(self, panel: Panel) -> bool:
        """Whether the panel takes more than one fit."""
        return len(panel.causes) > 1 or (len(panel.groups) > 1 and self._together(panel) != "group")

    def _whole(self, panel: Panel) -> Panel:
        """The panel in which shocks are sought: its groups, if it has any, are taken all at once."""
        return stack(panel, "group") if self._together(panel) == "group" else panel

    def _history(self, panel: Panel) -> History | None:
        """That of the panel's one cause, if it is to have a cause's terms."""
        check_breaks(self.breaks, panel)
        return History.of(panel, self.breaks) if len(panel.causes) == 1 and self.version == "0.3" else None
