"""The whole trend-change analysis, timed from reading the files, with compilation included.

    STMORT_DATA=... python benchmarks/trend_speed.py

It calibrates the 32 populations of `hmd/`, and fits them all under every pooling and the joint fit. Under
each, it draws 10,000 paths for US men and values them: period and cohort life expectancy and annuities, for
50 years. The last line is the elapsed time in seconds.
"""

import time

from trend import LAST_YEAR, PATHS, TO, read_hmd, us_men

import stmort
from stmort.models.trend.pooling import POOLINGS


def main() -> None:
    start = time.perf_counter()

    def done(step: str) -> None:
        print(f"{time.perf_counter() - start:7.1f} s  {step}", flush=True)

    hmd = read_hmd(LAST_YEAR)
    done("read")
    pool = stmort.TrendPool.from_panel(hmd)
    done(f"calibrated {len(pool.populations)} populations")
    for pooling in POOLINGS:
        model = stmort.TrendChangeCBD(pooling=pooling, reference=pool)
        if pooling != "none":  # the pool already is every population fitted alone
            if not all(model.fit(panel).converged for panel in hmd.by_sex()):
                raise SystemExit(f"The pooling {pooling} did not converge.")
            done(f"{pooling}: fitted all")
        model.fit(us_men(hmd)).longevity(TO, draws=PATHS)
        done(f"{pooling}: valued {PATHS:,} paths")
    print(f"{time.perf_counter() - start:.1f}")


if __name__ == "__main__":
    main()
