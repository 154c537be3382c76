"""Does marking 2020 as a shock keep it out of Pooled's forecast? US states, five-year ages.

STMORT_DATA=... python benchmarks/shocks.py
"""

import numpy as np
from suite import US_AGE5, Case

import stmort


def main() -> None:
    panel, neighbours = Case(US_AGE5, "both", 1999, 2020, 2020).load()
    before = None
    for title, last, shocks in [
        ("to 2019", 2019, ()),
        ("to 2020, marked", 2020, (2020,)),
        ("to 2020", 2020, ()),
    ]:
        fit = stmort.Pooled(neighbours, shocks=shocks).fit(panel.select(years=(None, last)))
        mean = np.log(
            fit.forecast(2030, draws=2).rates()[0, ..., -1]
        ).mean()  # the median needs no more draws
        before = mean if before is None else before
        print(f"Fitted {title:<16} mean log rate in 2030: {mean:.4f} ({mean - before:+.4f})", flush=True)


if __name__ == "__main__":
    main()
