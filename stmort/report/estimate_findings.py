"""What estimates say, in plain sentences. Every figure is read from their tables, and so from the draws."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stmort._core.labels import counted, listed
from stmort._core.splits import ALL
from stmort.measures.answers.tables import FLAGS
from stmort.plots.words import SEXES
from stmort.report.answers import ABSOLUTE, Answer, Answers, Gap, Parts
from stmort.report.sentences import (
    MOST_FIGURES,
    PERCENT,
    YEARS,
    Figure,
    Finding,
    chance,
    for_each,
    for_sexes,
    joined,
    leaning,
    lowered,
    named_or_counted,
    raised,
)
from stmort.report.subjects import is_like, is_part, whose

RELATIVE_TO_WHOLE = "standardised-ratio"  # the whole's own is 1, and says nothing
NOUNS = {"location": "place", "group": "group", "cause": "cause"}
PACE = PERCENT._replace(digits=2)
VERBS = {"rise": "rose", "fall": "fell", "widen": "widened", "narrow": "narrowed"}
GAPS = {
    "slope": "the slope index of inequality: the fitted difference from the start of their order to its end",
    "range": "the highest figure less the lowest",
}


class Member(NamedTuple):
    """A place, group or cause: its answer, and its position among that answer's places."""

    name: str
    answer: Answer
    at: int


class Findings:
    """They lead with all groups and causes together, for each sex, in the first measure that those have."""

    def __init__(self, found: Answers) -> None:
        self.found, self.level, self.who = found, found.level, found.populations[0]
        totals = [one for one in found.answers if is_like(one.who, self.who, "sex")]
        empty = {one.measure for one in totals if np.isnan(one.standing.values[0]).all()}
        self.totals = sorted(totals, key=lambda one: (one.measure in empty, one.measure == RELATIVE_TO_WHOLE))
        self.measure, self.scale = self.totals[0].measure, self.totals[0].scale
        self.leads = {one.who["sex"]: one for one in self.totals if one.measure == self.measure}
        self.now = self._latest()
        self.year, self.clear = found.period(found.years[self.now]), (100 + self.level) / 200
        self.start, self.end = map(found.period, found.compared or found.years[[0, -1]])
        self.is_past = not found.compared or found.compared[1] <= found.last_fitted

    def _latest(self) -> int:
        """The position of the last year of data in which the whole has a figure, if it ever has one."""
        past = np.flatnonzero(self.found.years <= self.found.last_fitted)
        unknown = np.any([np.isnan(one.standing.values[0, 0]) for one in self.leads.values()], axis=0)
        return int(max(past[~unknown[past]], default=max(past, default=0)))

    def headline(self) -> str:
        subject = (self.scale.subject + whose(self.who)).replace("without the cause from", "without")
        values = {sex: one.standing.values[0, 0, self.now] for sex, one in self.leads.items()}
        if self.measure == RELATIVE_TO_WHOLE or np.isnan(list(values.values())).any():
            return f"{subject} in {self.year}"
        words = {sex: self.scale.number(value) for sex, value in values.items()}
        words[next(iter(words))] += f" {self.scale.short}".rstrip()
        verb = "is forecast to be" if self.found.years[self.now] > self.found.last_fitted else "was"
        return f"{subject} {verb} {for_sexes(words)} in {self.year}"

    def figures(self) -> list[Figure]:
        figures = []
        for one in self.totals:
            scale, now, change = one.scale, one.standing.values[:, 0, self.now], one.change.values[:, 0]
            if one.measure == RELATIVE_TO_WHOLE or np.isnan(now[0]):
                continue
            lines = [] if np.isnan(now[1]) else [f"{self.level:g}% interval {scale.between(now)}"]
            if not np.isnan(change[0]):
                lines.append(f"{self.start} to {self.end}: {scale.stated(change, sign=True)}")
            if standard := scale.unit.partition("person-years of the ")[2]:
                lines.append(raised(standard))
            label = f"{SEXES.get(one.who['sex'], one.who['sex']).capitalize()}: {lowered(scale.name)}"
            figures.append(Figure(label, scale.number(now[0]), scale.short, lines))
        return figures[:MOST_FIGURES]

    def findings(self) -> list[Finding | None]:
        return [
            self._trend(),
            self._standing_out("location" if self.found.places.several else "group"),
            *(self._worsening(axis) for axis in NOUNS),
            *(self._gap(between) for between in ("group", "location")),
            *(self._why(is_change) for is_change in (True, False)),
            self._shocks(),
            self._flags(),
        ]

    def _verb(self, verb: str, adverb: str) -> str:
        """`clearly rose`, or `will clearly rise`."""
        return f"{adverb} {VERBS[verb]}" if self.is_past else f"will {adverb} {verb}"

    def _moved(self, chances: Sequence[float], up: str, down: str) -> str | None:
        """`probably rose` or `will very probably fall`, if that holds of all these chances of `up`."""
        adverb, _, verb = (leaning(chances, up, down) or "").rpartition(" ")
        return self._verb(verb, adverb) if verb else None

    def _for_each(self, sentences: Mapping[str, str]) -> str:
        return for_each(sentences, len(self.leads))

    def _members(self, axis: str) -> dict[str, list[Member]]:
        """Each sex's places, groups or causes, if it has several. Causes take a measure of their deaths."""
        places, found = self.found.places, {}
        for sex, lead in self.leads.items():
            if axis == "location":
                found[sex] = [Member(name, lead, len(places.sums) + i) for i, name in enumerate(places.names)]
                continue
            parts = [one for one in self.found.answers if is_part(one.who, lead.who, axis)]
            offered = [one.measure for one in parts if one.scale.high_is_bad or axis == "group"]
            measure = self.measure if self.measure in offered else next(iter(offered), None)
            found[sex] = [Member(one.who[axis], one, 0) for one in parts if one.measure == measure]
        return {sex: members for sex, members in found.items() if len(members) > 1}

    def _trend(self) -> Finding | None:
        sentences, rises = {}, []
        for sex, lead in self.leads.items():
            values, yearly, worse, _ = (column[..., 0] for column in lead.change)
            if np.isnan(worse) or self.measure == RELATIVE_TO_WHOLE:
                continue
            rises.append(float(worse if self.scale.high_is_bad else 1 - worse))
            pace = "" if np.isnan(yearly[0]) else f", or {PACE.number(yearly[0], sign=True)} a year"
            move, sure = ("rise", rises[-1]) if rises[-1] > 0.5 else ("fall", 1 - rises[-1])
            sentences[sex] = (
                f"the change is {self.scale.stated(values, self.level, sign=True)}{pace}. "
                f"The chance of a {move} is {chance(sure)}."
            )
        if not sentences:
            return None
        moved = self._moved(rises, "rise", "fall") or "shows no one clear direction"
        claim = f"{self.scale.subject} {moved} from {self.start} to {self.end}."
        return Finding(claim, self._for_each(sentences))

    def _standing_out(self, axis: str) -> Finding | None:
        bad, good = ("above", "below") if self.scale.high_is_bad else ("below", "above")
        sentences, tallies = {}, {}
        for sex, members in self._members(axis).items():
            chances = np.array([one.standing.chances[at, self.now] for _, one, at in members])
            if not (known := int((~np.isnan(chances)).sum())):
                continue
            worse = [members[i] for i in np.flatnonzero(chances >= self.clear)]
            tallies[sex] = len(worse), known
            sentences[sex] = f"it was clearly {good} it in {_count((chances <= 1 - self.clear).sum())}."
            if worse:
                name, one, at = max(worse, key=lambda m: tuple(m.answer.standing.ranks[1:, m.at, self.now]))
                value = self.scale.stated(one.standing.values[:, at, self.now], self.level)
                ranks = dict.fromkeys(f"{rank:,.0f}" for rank in one.standing.ranks[1:, at, self.now])
                sentences[sex] += (
                    f" Of those {bad} it, the clearest case is {name}: {value}, "
                    f"with a rank of {' to '.join(ranks)} out of {known:,}."
                )
        if not sentences:
            return None
        subject, some = lowered(self.scale.subject), self._some(tallies, axis)
        caveat = f" Clearly means with a chance of {100 * self.clear:g}% or more.{self._by_chance(known)}"
        claim = f"In {self.year}, {subject} was clearly {bad} the overall figure in {some}."
        return Finding(claim, self._for_each(sentences) + caveat)

    def _by_chance(self, count: int) -> str:
        """A model draws small places towards the rest, but observed figures have no such guard."""
        false = round(count * (1 - self.clear)) * self.found.is_observed
        return f" With no true difference, chance alone would make about {false:,} seem worse." * bool(false)

    def _some(self, tallies: Mapping[str, tuple[int, int]], axis: str) -> str:
        """`4 of 10 groups for females and 5 of 10 for males`, from each sex's count and its total."""
        words = {sex: f"{_count(count)} of {total:,}" for sex, (count, total) in tallies.items()}
        first, members = next(iter(words)), self._members(axis)
        is_partial = any(total < len(members[sex]) for sex, (_, total) in tallies.items())
        noun = f" {NOUNS[axis]}s" + " that can be compared" * is_partial
        if len(words) == len(self.leads) and len(set(words.values())) == 1:
            return words[first] + noun + ", for each sex" * (len(words) > 1)
        return for_sexes(words | {first: words[first] + noun})

    def _worsening(self, axis: str) -> Finding | None:
        sentences, tallies, gains, link = {}, {}, {}, "for" if axis == "cause" else "in"
        for sex, members in self._members(axis).items():
            chances = np.array([one.change.chances[at] for _, one, at in members])
            if not (known := int((~np.isnan(chances)).sum())):
                continue
            scale = members[0].answer.scale
            bad, good = ("rise", "fall") if scale.high_is_bad else ("fall", "rise")
            worse = [members[i] for i in np.flatnonzero(chances >= self.clear)]
            tallies[sex] = len(worse), known
            gains[sex] = int((chances <= 1 - self.clear).sum()), known
            sentences[sex] = f"it {self._verb(bad, 'clearly')} {link} {_count(len(worse))}, "
            sentences[sex] += f"and {self._verb(good, 'clearly')} {link} {_count(gains[sex][0])}."
            if worse:
                name, one, at = max(worse, key=lambda m: abs(m.answer.change.values[1:, m.at]).min())
                size = one.scale.stated(one.change.values[:, at], self.level, sign=True)
                sentences[sex] += f" The clearest {bad} is {link} {name}: {size}."
            elif (most := np.nanmax(chances)) > 0.5:
                name = members[int(np.nanargmax(chances))].name
                sentences[sex] += f" A {bad} is likeliest for {name}, with a chance of {chance(most)}."
            if untested := [members[i].name for i in np.flatnonzero(np.isnan(chances))]:
                sentences[sex] += f" Without deaths or a figure in one of those years: {listed(untested)}."
        if not sentences:
            return None
        move, counts = (bad, tallies) if any(count for count, _ in tallies.values()) else (good, gains)
        claim = f"{scale.subject} {self._verb(move, 'clearly')} {link} {self._some(counts, axis)}."
        detail = f"This sets {self.end} against {self.start}. {self._for_each(sentences)}"
        return Finding(claim, detail + self._by_chance(known))

    def _gap(self, between: str) -> Finding | None:
        if not self.found.compared:
            return None
        start, end = np.searchsorted(self.found.years, self.found.compared)
        alike = [gap for gap in self.found.gaps if (gap.measure, gap.between) == (self.measure, between)]
        sentences, absolute, relative = {}, [], []
        for sex, lead in self.leads.items():
            gaps = [gap for gap in alike if is_like(gap.who, lead.who, between)]
            own = [gap for gap in gaps if not np.isnan(gap.chances[0, end])]
            if not (in_units := [gap for gap in own if gap.kind in ABSOLUTE]):
                if self._is_rough(gaps, [start, end]):
                    claim = f"These figures are too rough to measure the gap between {NOUNS[between]}s."
                    detail = "Chance makes up much of the observed gap. A model would take that out."
                    return Finding(claim, detail)
                continue
            gap = in_units[0]
            absolute.append(gap.chances[0, end])
            sentences[sex] = (
                f"it goes from {gap.scale.stated(gap.values[:, 0, start], self.level)} in {self.start} to "
                f"{gap.scale.stated(gap.values[:, 0, end])} in {self.end}. "
                f"The chance that it is wider is {chance(absolute[-1])}."
            )
            for other in [gap for gap in own if gap.kind not in ABSOLUTE][:1]:
                relative.append(other.chances[0, end])
                index = other.scale.name.replace("Relative", "relative")
                sentences[sex] += f" In proportion, by the {index}, that chance is {chance(relative[-1])}."
        if not sentences:
            return None
        moved = self._moved(absolute, "widen", "narrow")
        in_proportion = self._moved(relative, "widen", "narrow") if relative else None
        claim = f"The gap between {NOUNS[between]}s {moved or 'shows no one clear direction'}"
        if in_proportion and (not moved or moved.split()[-1] != in_proportion.split()[-1]):
            claim += f", but in proportion it {in_proportion}"
        detail = f"The gap is {GAPS[gap.kind]}. {self._for_each(sentences)}"
        if self.found.is_observed and gap.kind == "range":
            detail += " Chance adds to an observed range, above all among small populations."
        return Finding(f"{claim}.", detail)

    def _is_rough(self, gaps: Iterable[Gap], years: list[int]) -> bool:
        """Whether the counts' replicates left an observed gap without its interval."""
        ends = (gap.values[:, 0, years] for gap in gaps)
        lacking = any((np.isfinite(value) & np.isnan(upper)).any() for value, _, upper in ends)
        return lacking and self.found.is_observed and self.found.estimates.rates.n_draws > 0

    def _why(self, is_change: bool) -> Finding | None:
        """The change of the whole, or else the largest difference from the reference, for each sex."""
        sentences, ages, causes = {}, {}, {}
        for sex, lead in self.leads.items():
            own = [one for one in self.found.parts if one.is_change == is_change and one.who["sex"] == sex]
            cases = [(one, at) for one in own for at in np.flatnonzero(~np.isnan(one.values[0, :, -1, -1]))]
            of_wholes = [(one, at) for one, at in cases if at == 0]
            overall = [(one, at) for one, at in of_wholes if is_like(one.who, lead.who)]
            if not (cases := overall if is_change else of_wholes or cases):
                continue
            one, at = max(cases, key=lambda case: abs(case[0].values[0, case[1], -1, -1]))
            values, total = one.values[:, at], one.values[:, at, -1, -1]
            subject = "the change" if is_change else f"the difference{self._whose_difference(one, int(at))}"
            ages[sex], words = _largest([f"age {age}" for age in one.ages], values[:, -1, :-1], total[0])
            sentences[sex] = f"{subject} is {YEARS.stated(total, self.level, sign=True)}. By age, {words}"
            if one.causes:
                causes[sex], words = _largest(one.causes, values[:, :-1, -1], total[0])
                sentences[sex] += f" By cause, {words}"
        if not sentences:
            return None
        what = f"{'change' if is_change else 'widest difference'} in life expectancy from {one.against}"
        sources = [self._source(leaders) for leaders in (causes, ages) if leaders and all(leaders.values())]
        claim = f"No one age{' or cause' * bool(causes)} clearly leads the {what}."
        if sources:
            claim = f"The {what} owes most to {', and to '.join(sources)}."
        caveat = " A part leads only if its interval lies beyond those of all the others."
        return Finding(claim, self._for_each(sentences) + caveat)

    def _source(self, leaders: dict[str, str]) -> str:
        is_shared = len(leaders) == len(self.leads) and len(set(leaders.values())) == 1
        return next(iter(leaders.values())) if is_shared else for_sexes(leaders)

    def _whose_difference(self, parts: Parts, at: int) -> str:
        names = [self.found.places.names[at - len(self.found.places.sums)]] if at else []
        names += [group for group in [parts.who.get("group", ALL)] if group != ALL]
        return f" for {', '.join(names)}" if names else ""

    def _shocks(self) -> Finding | None:
        years = {last - back for last in self.found.compared or () for back in range(self.found.pooled)}
        if not (shocks := sorted(years & set(self.found.shocks))):
            return None
        return Finding(
            f"The changes here rest on a shock, in {joined(shocks)}.",
            "So they are no guide to the trend. For that, compare other years.",
            warning=True,
        )

    def _flags(self) -> Finding | None:
        first = len(self.found.places.sums)
        flags = np.concatenate([one.standing.flags[first:, self.now] for one in self.found.answers])
        counts = {flag: np.count_nonzero(flags.astype(int) & 2**bit) for bit, flag in enumerate(FLAGS)}
        if not flags.any():
            return None
        kinds = joined(f"{flag} ({count:,})" for flag, count in counts.items() if count)
        return Finding(
            f"Of {counted(len(flags), 'figure')} for {self.year}, read {(flags > 0).sum():,} with care.",
            f"They rest on {kinds}. Charts, maps and rankings mark them. A model would steady them.",
            warning=True,
        )


def _count(count: int) -> str:
    return f"{count:,}" if count else "none"


def _largest(names: Sequence[str], parts: np.ndarray, total: float) -> tuple[str, str]:
    """The name of the one of the `parts` (3, name) that clearly leads, if any does, and a sentence."""
    toward = np.nan_to_num(parts) * (1 if total >= 0 else -1)
    least, most = toward.min(axis=0), toward.max(axis=0)
    top, bottom = int(toward[0].argmax()), int(toward[0].argmin())
    rivals = [names[i] for i in np.argsort(-toward[0]) if i != top and most[i] >= least[top]]
    words = f"the largest estimate is {YEARS.stated(parts[:, top], sign=True)}, from {names[top]}"
    if rivals:
        words += f", but {named_or_counted(rivals, 'others')} may give as much"
    if most[bottom] < 0:
        words += f". Against it stands {YEARS.stated(parts[:, bottom], sign=True)}, from {names[bottom]}"
    return "" if rivals else names[top], f"{words}."
