"""What a forecast says, in plain sentences. Each number is worked out in every draw, and then summarised."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stmort.engine.draws import interval
from stmort.plots.words import SEXES
from stmort.report.by_place import OTHER
from stmort.report.courses import Course
from stmort.report.outlook import Outlook
from stmort.report.sentences import (
    LIKELY,
    MOST_NAMED,
    PERCENT,
    Figure,
    Finding,
    Scale,
    chance,
    for_each,
    joined,
    leaning,
    lowered,
    named_or_counted,
    signed,
)
from stmort.report.subjects import is_like, is_part, whose

LEAST_CHANGE = 0.05  # years of life expectancy, or percent: less would print as 0.0
VAGUE = 0.5  # the width of an interval for life expectancy, over its median, that says nothing useful
VAGUE_RATE = 10  # the same for a death rate
MOVED = {"rise": "risen", "fall": "fallen"}

Named = tuple[Sequence[str], np.ndarray]
"""The names of some places, groups or causes, and their draws (draw, one of those, 2)."""


class Findings:
    """They lead with all groups and causes together, for each sex, in the first measure that all have.

    With `of_rates`, that is the standardised rate.
    """

    def __init__(self, outlooks: Sequence[Outlook], level: float, *, of_rates: bool = False) -> None:
        self.outlooks, self.first, self.level = outlooks, outlooks[0], level
        self.leads = {o.who["sex"]: o for o in outlooks if is_like(o.who, self.first.who, "sex")}
        self.count = 1 if of_rates else min(len(outlook.courses) for outlook in self.leads.values())
        self.courses = {sex: outlook.courses[-self.count] for sex, outlook in self.leads.items()}
        self.scale = next(iter(self.courses.values())).scale
        self.start, self.end = self.first.compared
        self.future, self.unit = self.first.has_future, "%" if self.scale.high_is_bad else " years"

    def headline(self) -> str:
        subject, future = self.scale.subject + whose(self.first.who), self.future
        if self._is_vague():
            return f"This model says little about {lowered(subject)} in {self.end}"
        changes = {sex: float(np.median(self._change(course))) for sex, course in self.courses.items()}
        rise, fall, stay = ("rise", "fall", "change little") if future else ("rose", "fell", "changed little")
        moves = [stay if abs(c) < LEAST_CHANGE else rise if c > 0 else fall for c in changes.values()]
        parts = []
        for i, (move, (sex, change)) in enumerate(zip(moves, changes.items(), strict=True)):
            size = "" if move == stay else f"{abs(change):.1f}{self.unit}"
            who = "" if list(changes) == ["both"] else f"for {SEXES[sex]}"
            parts.append(" ".join(filter(None, [move if i == 0 or move != moves[i - 1] else "", size, who])))
        if set(moves) == {stay}:
            parts = moves[:1]
        if self.first.is_scenario:
            subject = f"In this scenario, {lowered(subject)}"
        if future:
            since = f", from its level in {self.start}, before the shock" * self.first.starts_before_shock
            verb = "would" if self.first.is_scenario else "is forecast to"
            return f"{subject} {verb} {joined(parts)} by {self.end}{since}"
        shocks = {year for outlook in self.leads.values() for year in outlook.forecast.fit.shocks}
        shocked = sorted(shocks & {self.start, self.end})
        caveat = f" (with a shock in {joined(shocked)})" if shocked else ""
        return f"{subject} {joined(parts)} from {self.start} to {self.end}{caveat}"

    def figures(self) -> list[Figure]:
        """The last year's life expectancies, or else its standardised rate, for each sex."""
        found = []
        for i in range(-self.count, -1 if self.count > 1 else 0):
            for sex, outlook in self.leads.items():
                scale, values, draws = outlook.courses[i]
                if np.isnan(ends := values[:3, 0, -1]).any() or np.isnan(draws[:, 0]).any():
                    continue
                change = interval(draws[:, 0, 1] - draws[:, 0, 0], self.level)
                lines = [
                    f"{self.level:g}% interval {scale.between(ends)}",
                    f"Since {self.start}: {scale.stated(change, sign=True)}",
                ]
                if outlook.is_scenario and not np.isnan(values[OTHER:, 0, -1]).any():
                    lines.append(f"The model's own: {scale.number(values[OTHER, 0, -1])}")
                at = "" if scale.high_is_bad else scale.name.removeprefix("Life expectancy")
                label = f"{SEXES[sex].capitalize()}{at}, {self.end}"
                found.append(Figure(label, scale.number(ends[0]), scale.short, lines))
        return [] if self._is_vague() else found

    def findings(self, places: Sequence[str], apart: Sequence[str] = ()) -> list[Finding | None]:
        """A vague forecast makes fewer claims. `apart` holds `places` or `groups`, if they were fitted so."""
        if self._is_vague():
            return [self._certainty()]
        of_places = {sex: (places, course.draws[:, -len(places) :]) for sex, course in self.courses.items()}
        groups, causes = self._parts("group", self.scale.name), self._parts("cause", None)
        return [
            self._certainty(),
            self._gap("groups", groups, "groups" in apart),
            self._leading_cause(causes),
            self._rising_causes(causes),
            self._ages(),
            self._gap("places", of_places, "places" in apart),
        ]

    def _change(self, course: Course) -> np.ndarray:
        """The whole's draws: in years for life expectancy, and in percent for a rate."""
        before, after = course.draws[:, 0].T
        return 100 * (after / before - 1) if self.scale.high_is_bad else after - before

    def _is_absurd(self) -> bool:
        """Whether the whole's figure, or an end of its interval, was left out in a year compared."""
        return any(np.isnan(c.values[:3, 0][:, self.first.ends]).any() for c in self.courses.values())

    def _is_vague(self) -> bool:
        """Whether the whole's last figure is so uncertain that others drawn from it would mislead."""
        median, lower, upper = np.transpose([course.values[:3, 0, -1] for course in self.courses.values()])
        most = VAGUE_RATE if self.scale.high_is_bad else VAGUE
        return self._is_absurd() or bool((upper - lower > most * median).any())

    def _certainty(self) -> Finding | None:
        if self._is_absurd():
            return None
        changes = {sex: self._change(course) for sex, course in self.courses.items()}
        ends = {sex: interval(change, self.level) for sex, change in changes.items()}
        rises = {sex: _chance(change) for sex, change in changes.items()}
        claim, move = "The direction is uncertain.", "rise" if min(rises.values()) > 0.5 else "fall"
        if all(end[1] > 0 for end in ends.values()) or all(end[2] < 0 for end in ends.values()):
            claim = f"The model is confident of a {move}."
            claim = f"If the scenario holds, a {move} is very likely." if self.first.is_scenario else claim
        elif leaning(list(rises.values()), "rise", "fall"):
            claim = f"A {move} is likely, but not certain."
        sentences = {
            sex: f"the {self.level:g}% interval for the change since {self.start} is {signed(lower)} to "
            f"{signed(upper)}{self.unit}, and the chance of a rise is {chance(rises[sex])}."
            for sex, (_, lower, upper) in ends.items()
        }
        return Finding(claim, for_each(sentences))

    def _ages(self) -> Finding | None:
        labels, years = self.first.ages.labels, max(self.end - self.start, 1)
        sentences, rises = {}, []
        for sex, outlook in self.leads.items():
            before, after = np.moveaxis(np.maximum(outlook.whole, np.finfo(float).tiny), -1, 0)
            yearly = 100 * np.expm1((np.log(after) - np.log(before)) / years)
            ends = interval(yearly, self.level)
            if np.ptp(ends[0]) >= 10 * LEAST_CHANGE:
                low, high = ends[0].argmin(), ends[0].argmax()
                sentences[sex] = (
                    f"the yearly change runs from {PERCENT.stated(ends[:, low], self.level, sign=True)} at "
                    f"age {labels[low]} to {PERCENT.stated(ends[:, high], sign=True)} at age {labels[high]}."
                )
            rises.append(_chance(yearly))
        claim = "Death rates may move differently at different ages."
        for move, chances in (("fall", 1 - np.array(rises)), ("rise", np.array(rises))):
            if (likely := chances >= LIKELY).mean() > 0.5:
                where = "each age" if likely.all() else "most ages"
                claim = f"Death rates {self._probably(move)} at {where}."
        return Finding(claim, for_each(sentences, len(self.leads))) if sentences else None

    def _probably(self, move: str) -> str:
        return f"will probably {move}" if self.future else f"have probably {MOVED[move]}"

    def _parts(self, axis: str, measure: str | None) -> dict[str, Named]:
        """For each sex, the whole's groups or causes in the named measure, or else the standardised rate."""
        found: dict[str, Named] = {}
        for sex, lead in self.leads.items():
            draws = {
                outlook.who[axis]: course.draws[:, 0]
                for outlook in self.outlooks
                for course in (outlook.courses if measure else outlook.courses[-1:])
                if is_part(outlook.who, lead.who, axis) and measure in (None, course.scale.name)
            }
            if len(draws) > 1:
                count = min(map(len, draws.values()))
                found[sex] = list(draws), np.stack([own[:count] for own in draws.values()], axis=1)
        return found

    def _gap(self, between: str, members: Mapping[str, Named], apart: bool) -> Finding | None:
        sentences, widens, scale = {}, [], self.scale
        for sex, (labels, drawn) in members.items():
            known = ~np.isnan(drawn).any(axis=(0, 2))
            if known.sum() < 2:
                continue
            names, draws = np.array(labels)[known], drawn[:, known]
            gaps = np.ptp(draws, axis=1)
            before, after = interval(gaps, self.level).T
            widens.append(_chance(gaps[:, 1] - gaps[:, 0]))
            as_ratio = ""
            if scale.high_is_bad and (draws > 0).all():
                ratios = np.ptp(np.log(draws), axis=1)
                as_ratio = f", or {chance(_chance(ratios[:, 1] - ratios[:, 0]))} as a ratio"
            sentences[sex] = (
                f"it goes from {scale.stated(before, self.level)} in {self.start} "
                f"to {scale.stated(after)} in {self.end}. The chance that it widens is {chance(widens[-1])}"
                f"{as_ratio}. Likeliest to be lowest is {_likeliest(names, -draws[..., 1])}, and highest "
                f"{_likeliest(names, draws[..., 1])}."
            )
        if not sentences:
            return None
        will, may = ("will", "may") if self.future else ("has", "may have")
        moves = ("widen", "narrow") if self.future else ("widened", "narrowed")
        lean = leaning(widens, *moves)
        claim = f"{will} {lean}" if lean else f"{may} {' or '.join(moves)}"
        why = f" The {between} were fitted apart, so their futures are unrelated, which itself widens gaps."
        detail = "The gap is the highest figure less the lowest, in each draw. "
        detail += for_each(sentences, len(self.leads)) + why * (apart and self.future)
        return Finding(f"The gap between {between} {claim}.", detail)

    def _leading_cause(self, causes: Mapping[str, Named]) -> Finding | None:
        sentences, leaders, chances = {}, set(), []
        for sex, (names, draws) in causes.items():
            shares = _shares_highest(draws[..., 1])
            top, scale = int(shares.argmax()), self._rate_scale(sex)
            rate = scale.stated(interval(draws[:, top, 1], self.level), self.level)
            sentences[sex] = f"{names[top]} has a chance of {chance(shares[top])} of leading, at {rate}."
            leaders.add(names[top])
            chances.append(shares[top])
        if not sentences:
            return None
        claim = "is uncertain" if min(chances) < LIKELY else "differs between the sexes"
        if len(leaders) == 1 and min(chances) >= LIKELY:
            claim = f"is {leaning(chances, leaders.pop(), '')}"
        # A cause's label starts each sentence, and must keep its case.
        each = for_each(sentences, len(self.leads)) if len(self.leads) > 1 else f"Of them, {sentences[sex]}"
        detail = f"Causes are compared by their standardised rates. {each}"
        return Finding(f"The leading cause of death in {self.end} {claim}.", detail)

    def _rising_causes(self, causes: Mapping[str, Named]) -> Finding | None:
        sentences: dict[str, str] = {}
        rising: dict[str, None] = {}
        for sex, (names, draws) in causes.items():
            changes = draws[..., 1] - draws[..., 0]
            chances, medians = _chance(changes), np.median(changes, axis=0)
            order, fall = np.lexsort((-medians, -chances)), int(medians.argmin())
            likely = [i for i in order if chances[i] >= LIKELY]
            rising |= dict.fromkeys(names[i] for i in likely)
            named = joined(f"{chance(chances[i])} for {names[i]}" for i in likely[:MOST_NAMED] or order[:1])
            sentences[sex] = f"the chance of a rise since {self.start} is {'at most ' * (not likely)}{named}."
            ends = interval(changes[:, fall], self.level)
            if ends[0] < 0:
                size = self._rate_scale(sex).stated(ends, self.level, sign=True)
                sentences[sex] += f" The largest fall is in {names[fall]}: {size}."
        if not sentences:
            return None
        claim = "No cause's death rate is likely to rise."
        if rising:
            which, verb = named_or_counted(rising, "causes"), self._probably("rise")
            claim = f"Death rates from {which} {verb}{', for one sex at least' * (len(causes) > 1)}."
        return Finding(claim, for_each(sentences, len(self.leads)))

    def _rate_scale(self, sex: str) -> Scale:
        scale = self.leads[sex].courses[-1].scale
        return scale._replace(digits=scale.digits + 1)


def _chance(differences: np.ndarray) -> Any:
    """The share of the draws above zero, along the first axis. A tie counts half."""
    return (np.sign(differences).mean(axis=0) + 1) / 2


def _shares_highest(draws: np.ndarray) -> np.ndarray:
    """The share of the draws (draw, member) in which each member is the highest."""
    return np.bincount(draws.argmax(axis=1), minlength=draws.shape[1]) / len(draws)


def _likeliest(names: Sequence[str] | np.ndarray, draws: np.ndarray) -> str:
    shares = _shares_highest(draws)
    return f"{names[int(shares.argmax())]} ({chance(shares.max())})"
