"""The parts from which findings are written."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from stmort.ages import Ages
from stmort.measures.catalogue import kind_of
from stmort.plots.words import PER, SEXES, expectancy_name

LIKELY, CLEAR = 0.75, 0.95  # the chances from which a thing is called probable, and very probable
MOST_FIGURES, MOST_NAMED = 4, 3  # set large at the top of a page, and listed in a sentence
NEGLIGIBLE = 1e-3  # of the largest value, as a model's rates are before a cause begins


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


class Scale(NamedTuple):
    """How a measure is shown. `unit` stands under a chart's title, and `short` after a number."""

    name: str
    unit: str
    short: str
    digits: int = 1
    high_is_bad: bool = True

    def number(self, value: float, *, sign: bool = False) -> str:
        words = signed(value, self.digits) + "%" * (self.short == "%")
        return words if sign else words.lstrip("+")

    def between(self, ends: Any, *, sign: bool = False) -> str:
        """`77.5 to 84.4`, from an estimate and its interval."""
        _, lower, upper = (self.number(end, sign=sign) for end in ends)
        return f"{lower} or more" if np.isnan(ends[2]) else f"{lower} to {upper}"

    def stated(self, ends: Any, level: float | None = None, *, sign: bool = False) -> str:
        """`80.8 years (95% interval 77.5 to 84.4)`. With no `level`, only the numbers."""
        words = self.number(ends[0], sign=sign)
        if level and self.short not in ("", "%"):
            words += f" {self.short}"
        if np.isnan(ends[1]):
            return words
        return f"{words} ({f'{level:g}% interval ' if level else ''}{self.between(ends, sign=sign)})"

    @property
    def subject(self) -> str:
        """The name, to start a sentence."""
        return self.name if self.name.startswith(("Life", "Years")) else f"The {lowered(self.name)}"


PERCENT = Scale("Percent", "Percent", "%")
YEARS = Scale("Difference", "Years", "years", 2)


def scale_of(measure: str, ages: Ages, unit: str, values: np.ndarray) -> tuple[Scale, float]:
    """How a measure is shown, and the factor that makes a rate per person-year easier to read."""
    kind = kind_of(measure)
    factor = PER if "per person-year" in unit else 1
    unit = unit.replace("per person-year", f"per {PER:,} person-years")
    name = kind.title.replace("Life expectancy", expectancy_name(ages.starts[0]))
    name += ages_in_words(ages) if name == kind.title else ""
    short = unit.partition(" person-years")[0].removeprefix("deaths ")
    digits = 1 if unit == "years" else digits_for(factor * values)
    plain = "Probability" if measure.startswith("probability") else "Deaths over those expected"
    return Scale(name, raised(unit) or plain, short, digits, kind.worse > 0), factor


def digits_for(values: np.ndarray) -> int:
    """The decimals that give a typical one of these values three significant figures."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    sizes = sizes[sizes >= NEGLIGIBLE * sizes.max(initial=0)]
    return int(np.clip(2 - math.floor(math.log10(np.median(sizes))), 0, 8)) if sizes.size else 1


def joined(items: Iterable[object]) -> str:
    """`a, b and c`."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def named_or_counted(names: Collection[str], noun: str) -> str:
    """`a, b and c`, or `7 causes`."""
    return joined(names) if len(names) <= MOST_NAMED else f"{len(names)} {noun}"


def signed(value: float, digits: int = 1) -> str:
    words = f"{value:+,.{digits}f}".replace("-", "\N{MINUS SIGN}")
    return words if round(float(value), digits) else words[1:]


def span(first: int, last: int) -> str:
    return f"{first}\N{EN DASH}{last}" if last > first else str(first)


def ages_in_words(ages: Ages) -> str:
    """` at ages 0 to 74`, or nothing for all ages."""
    first, end = ages.starts[0], ages.ends[-1]
    if np.isinf(end):
        return f" at ages {first:g} and over" if first else ""
    return f" at ages {first:g} to {end - 1:g}" if end - first > 1 else f" at age {first:g}"


def raised(words: str) -> str:
    return words[:1].upper() + words[1:]


def lowered(words: str) -> str:
    return words[:1].lower() + words[1:]


def chance(probability: float) -> str:
    """A percentage that never claims certainty."""
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"


def leaning(chances: Any, yes: str, no: str) -> str | None:
    """`probably widen`, `very probably narrow` or nothing: whatever holds of all these chances of `yes`."""
    for words, least in ((yes, np.min(chances)), (no, 1 - np.max(chances))):
        if least >= LIKELY:
            return f"{'very probably' if least >= CLEAR else 'probably'} {words}"
    return None


def for_each(sentences: Mapping[str, str], sexes: int | None = None) -> str:
    """Each sex's sentence, which starts in lower case. It names its sex if there are several `sexes`."""
    if (sexes or len(sentences)) == 1:
        return " ".join(map(raised, sentences.values()))
    return " ".join(f"For {SEXES.get(sex, sex)}, {sentence}" for sex, sentence in sentences.items())


def for_sexes(values: Mapping[str, str]) -> str:
    """`81.4 for females and 76.3 for males`."""
    if list(values) == ["both"]:
        return values["both"]
    return joined(f"{value} for {SEXES.get(sex, sex)}" for sex, value in values.items())


def by_sex(sentences: Mapping[str, Sequence[str]]) -> list[str]:
    """Each sex's sentences, once each. One that not all sexes share says whose it is."""

    def named(sex: str, sentence: str) -> str:
        plain = all(sentence in others for others in sentences.values()) or f"({sex}" in sentence
        return sentence if plain else f"{SEXES.get(sex, sex).capitalize()}: {sentence}"

    return list(dict.fromkeys(named(sex, sentence) for sex, own in sentences.items() for sentence in own))
