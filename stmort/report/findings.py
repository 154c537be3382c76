"""What a forecast says, in plain sentences."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stmort.engine.draws import interval
from stmort.plots.words import SEXES, expectancy_name
from stmort.report.outlook import Outlook

LEAST_CHANGE = 0.05  # years of life expectancy, or percent a year: less would print as 0.0
VAGUE = 0.5  # the width of an interval for life expectancy, over its median, that says nothing useful
MUCH_UNSEEN = 0.1  # the share of cells without a count that deserves a warning


class Finding(NamedTuple):
    """A short claim, and the figures behind it."""

    claim: str
    detail: str
    warning: bool = False


class Figure(NamedTuple):
    """A number to set large."""

    label: str
    value: str
    unit: str
    lines: Sequence[str]


def joined(items: Iterable[object]) -> str:
    """`a, b and c`."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def signed(value: float) -> str:
    return f"{value:+.1f}".replace("-", "\N{MINUS SIGN}") if round(value, 1) else "0.0"


def chance(probability: float) -> str:
    """A percentage that never claims certainty."""
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"


def headline(outlooks: Sequence[Outlook]) -> str:
    first = outlooks[0]
    start, end = first.years[list(first.ends)]
    future = first.has_future
    if first.headline_ages:
        subject, unit = expectancy_name(first.headline_ages[0]), " years"
        if _is_vague(outlooks):
            return f"This model says little about {subject.lower()} in {end}"
        # Rounded first, so that the change agrees with the figures printed under it.
        ends = [np.median(o.whole_expectancy[:, 0, list(o.ends)], axis=0).round(1) for o in outlooks]
        changes = [float(after - before) for before, after in ends]
    else:
        subject, unit = "The death rate at a typical age", "% a year"
        changes = [float(np.median(_yearly_changes(outlook))) for outlook in outlooks]
    rise, fall, stay = ("rise", "fall", "change little") if future else ("rose", "fell", "changed little")
    moves = [stay if abs(change) < LEAST_CHANGE else rise if change > 0 else fall for change in changes]
    parts = []
    for i, (outlook, move, change) in enumerate(zip(outlooks, moves, changes, strict=True)):
        size = "" if move == stay else f"{abs(change):.1f}{unit}"
        who = f"for {SEXES[outlook.panel.sex]}" if outlook.panel.sex != "both" or len(outlooks) > 1 else ""
        parts.append(" ".join(filter(None, [move if i == 0 or move != moves[i - 1] else "", size, who])))
    if set(moves) == {stay}:
        parts = moves[:1]
    if future:
        since = f", from its level in {start}, before the shock" if first.starts_before_shock else ""
        return f"{subject} is forecast to {joined(parts)} by {end}{since}"
    shocked = [year for year in (start, end) if any(year in o.forecast.fit.shocks for o in outlooks)]
    caveat = f" (with a shock in {joined(shocked)})" if shocked else ""
    return f"{subject} {joined(parts)} from {start} to {end}{caveat}"


def figures(outlooks: Sequence[Outlook], level: float) -> list[Figure]:
    """Life expectancy in the last year, for each headline age and sex."""
    if _is_vague(outlooks):
        return []
    found = []
    for i, age in enumerate(outlooks[0].headline_ages):
        for outlook in outlooks:
            start, end = outlook.ends
            median, lower, upper = outlook.expectancy[:3, 0, i, end]
            if np.isnan(upper):
                continue
            lines = [
                f"{level:g}% interval {lower:.1f} to {upper:.1f}",
                f"Fitted in {outlook.years[start]}: {outlook.expectancy[0, 0, i, start]:.1f}",
            ]
            at = expectancy_name(age).removeprefix("Life expectancy ")
            label = f"{SEXES[outlook.panel.sex].capitalize()} {at}, {outlook.years[end]}"
            found.append(Figure(label, f"{median:.1f}", "years", lines))
    return found


def forecast_findings(outlooks: Sequence[Outlook], level: float) -> list[Finding]:
    """How sure the direction is, and how ages and places differ. A vague forecast makes fewer claims."""
    found = [_certainty(outlooks, level)]
    if not _is_vague(outlooks):
        found += [_ages(outlooks), _places(outlooks)]
    return [finding for finding in found if finding]


def for_each(outlooks: Sequence[Outlook], sentences: Iterable[str]) -> str:
    """Sentences that start in lower case, one a sex. Each names its sex if there are several."""
    if len(outlooks) == 1:
        return " ".join(sentence[0].upper() + sentence[1:] for sentence in sentences)
    return " ".join(f"For {SEXES[o.panel.sex]}, {s}" for o, s in zip(outlooks, sentences, strict=True))


def by_sex(sentences: Mapping[str, Sequence[str]]) -> list[str]:
    """Each sex's sentences, once each. One that not all sexes share says whose it is."""

    def named(sex: str, sentence: str) -> str:
        plain = all(sentence in others for others in sentences.values()) or f"({sex}" in sentence
        return sentence if plain else f"{SEXES[sex].capitalize()}: {sentence}"

    return list(dict.fromkeys(named(sex, sentence) for sex, own in sentences.items() for sentence in own))


def _change(outlook: Outlook) -> np.ndarray:
    start, end = outlook.ends
    return outlook.whole_expectancy[:, 0, end] - outlook.whole_expectancy[:, 0, start]


def _is_vague(outlooks: Sequence[Outlook]) -> bool:
    """Whether the whole's last life expectancy is so uncertain that figures drawn from it would mislead."""
    median, lower, upper = np.stack([outlook.expectancy[:3, 0, :1, -1] for outlook in outlooks], axis=1)
    return _is_absurd(outlooks) or bool((upper - lower > VAGUE * median).any())


def _is_absurd(outlooks: Sequence[Outlook]) -> bool:
    """Whether the whole's life expectancy, or an end of its interval, was left out in a year compared."""
    return any(np.isnan(o.expectancy[:3, 0, :1][..., list(o.ends)]).any() for o in outlooks)


def _yearly_changes(outlook: Outlook) -> np.ndarray:
    """In percent, for each age of the whole."""
    start, end = outlook.ends
    medians = outlook.rates[0, 0]
    return 100 * ((medians[:, end] / medians[:, start]) ** (1 / max(end - start, 1)) - 1)


def _certainty(outlooks: Sequence[Outlook], level: float) -> Finding | None:
    if not outlooks[0].headline_ages or _is_absurd(outlooks):
        return None
    changes = [_change(outlook) for outlook in outlooks]
    ends, rises = [interval(change, level) for change in changes], [np.mean(change > 0) for change in changes]
    claim = "The direction is uncertain."
    if all(lower > 0 for _, lower, _ in ends) or all(upper < 0 for *_, upper in ends):
        claim = f"The model is confident of a {'rise' if rises[0] > 0.5 else 'fall'}."
    elif min(rises) > 0.75 or max(rises) < 0.25:
        claim = f"A {'rise' if rises[0] > 0.5 else 'fall'} is likely, but not certain."
    start = outlooks[0].years[outlooks[0].ends[0]]
    sentences = (
        f"the {level:g}% interval for the change since {start} is {signed(lower)} to {signed(upper)} years, "
        f"and the chance of a rise is {chance(float(rise))}."
        for (_, lower, upper), rise in zip(ends, rises, strict=True)
    )
    return Finding(claim, for_each(outlooks, sentences))


def _ages(outlooks: Sequence[Outlook]) -> Finding | None:
    labels, changes = outlooks[0].panel.ages.labels, np.array([_yearly_changes(o) for o in outlooks])
    if len(labels) < 2 or np.ptp(changes, axis=1).max() < 10 * LEAST_CHANGE:
        return None
    falls, rises = changes < -LEAST_CHANGE, changes > LEAST_CHANGE
    claim = "Death rates move differently at different ages."
    for verb, moves in (("fall", falls), ("rise", rises)):
        if moves.mean() > 0.5:
            claim = f"Death rates {verb} at {'every age' if moves.all() else 'most ages'}."
    sentences = (
        f"the yearly change runs from {signed(row.min())}% at age {labels[row.argmin()]} to "
        f"{signed(row.max())}% at age {labels[row.argmax()]}."
        for row in changes
    )
    return Finding(claim, for_each(outlooks, sentences))


def _places(outlooks: Sequence[Outlook]) -> Finding | None:
    first = outlooks[0]
    start, end = first.ends
    if not first.headline_ages:
        return None
    medians = np.array([outlook.expectancy[0, 1:, 0] for outlook in outlooks])
    known = ~np.isnan(medians[..., [start, end]]).any(axis=(0, 2))
    if known.sum() < 2:
        return None
    names, medians = np.array(first.panel.locations)[known], medians[:, known]
    gaps = np.ptp(medians.round(1), axis=1)  # rounded first, to agree with the figures beside them
    sentences = (
        f"it runs from {row.min():.1f} in {names[row.argmin()]} to {row.max():.1f} in {names[row.argmax()]}, "
        f"a gap of {gap[end]:.1f} years against {gap[start]:.1f} in {first.years[start]}."
        for row, gap in zip(medians[..., end], gaps, strict=True)
    )
    widest = gaps[:, end].max()
    claim = (
        f"Median life expectancy in {first.years[end]} differs by up to {widest:.1f} years between places."
    )
    caveat = " The real gap is likely to be wider: medians leave out each place's ups and downs."
    return Finding(claim, for_each(outlooks, sentences) + (caveat if first.has_future else ""))


def unseen_warning(outlooks: Sequence[Outlook]) -> list[str]:
    share = np.mean([np.isnan(outlook.panel.rates).mean() for outlook in outlooks])
    if share < MUCH_UNSEEN:
        return []
    return [
        f"{share:.0%} of the cells are missing or suppressed. Their rates come from the model, so they rest "
        "on its assumptions more than the others do."
    ]
