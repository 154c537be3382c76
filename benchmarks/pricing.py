"""A scheme's valuation: its time and memory, and its value at risk against brute force.

    python benchmarks/pricing.py speed
    python benchmarks/pricing.py refits [--models lee-carter,pooled] [--years 2000] [--refits 2000]
    python benchmarks/pricing.py coverage
    python benchmarks/pricing.py scheme [--out docs/tutorials]

All use England and Wales from STMORT_DATA. The members and their deaths are simulated.
"""

import resource
import time
from pathlib import Path

import numpy as np
import pandas as pd
from runner import data_folder, main, show

import stmort
from stmort.models.registry import build_model

INTEREST, LAST_YEAR = 0.03, 2019


def england(**cells) -> stmort.Panel:
    stem = data_folder() / "hmd/GBRTENW"
    return stmort.read_panel(f"{stem}.Deaths_1x1.txt", exposure=f"{stem}.Exposures_1x1.txt").select(**cells)


def members(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Aged 55 to 100, with skewed pensions from 65, and half a pension for the spouses of three in five."""
    age, sex = (
        rng.triangular(55, 68, 100, count).round(1),
        rng.choice(["female", "male"], count, p=[0.4, 0.6]),
    )
    pension, married = rng.lognormal(np.log(6000), 0.9, count).round(), rng.random(count) < 0.6
    spouse_age = np.maximum(age + np.where(sex == "male", -3, 3) + rng.normal(0, 4, count), 50).round(1)
    frame = pd.DataFrame({"age": age, "sex": sex, "pension": pension, "start_age": 65})
    spouses = pd.DataFrame({"spouse_pension": (pension / 2).round(), "spouse_age": spouse_age})
    return frame.join(spouses[married])


def experience(people: pd.DataFrame, panel: stmort.Panel, rng: np.random.Generator) -> pd.DataFrame:
    """Five years of such members, a row for each in each year. Mortality is lower on a larger pension."""
    rows = people[["sex", "age", "pension"]].merge(pd.DataFrame({"year": LAST_YEAR - np.arange(5)}), "cross")
    rows["age"] = rows["age"].astype(int)
    rates = panel.to_frame().rename(columns={"age_start": "age"})[["sex", "age", "year", "rate"]]
    rows = rows.merge(rates)
    advantage = (0.9 * (rows["pension"] / 6000) ** -0.2) ** np.clip((100 - rows["age"]) / 30, 0, 1)
    hazard = rows.pop("rate") * advantage
    lifetime = rng.exponential(1 / hazard)
    return rows.assign(deaths=1 * (lifetime < 1), exposure=np.minimum(lifetime, 1), hazard=hazard)


def scheme(out: Path = Path("docs/tutorials")) -> None:
    """The tutorial's two files."""
    rng = np.random.default_rng(0)
    people = members(3000, rng)
    people.to_csv(out / "members.csv", index=False, float_format="%g")
    rows = experience(people, england(years=(2015, LAST_YEAR)), rng).drop(columns="hazard")
    pension = rows.pop("pension")
    rows["deaths_amount"], rows["exposure_amount"] = pension * rows["deaths"], pension * rows["exposure"]
    rows["exposure_amount_squared"] = pension**2 * rows["exposure"]
    rows.groupby(["sex", "year", "age"]).sum().to_csv(out / "experience.csv", float_format="%.5g")


def speed() -> None:
    panel, people = (
        england(years=(1980, LAST_YEAR), ages=(50, None)),
        members(100_000, np.random.default_rng(0)),
    )
    times = [time.process_time()]
    fit = stmort.fit_parts(panel, stmort.Pooled(), joint_sexes=True)
    times.append(time.process_time())
    forecast = fit.forecast(to=2080, draws=1000)
    times.append(time.process_time())
    stmort.pricing.value(forecast, people, interest=INTEREST, frequency=12, increase=0.02)
    times.append(time.process_time())
    figures = dict(zip(("fit", "forecast", "value"), np.diff(times), strict=True))
    figures["peak GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    show(f"CPU seconds for {len(people):,} members", figures, ".2f")


def both_ways(name: str, n_years: int, n_refits: int) -> dict[str, float]:
    """The trend's value at risk for men aged 65, 75 and 85, paid to 104, as a percentage of the liability.

    Brute force simulates next year's rates and deaths, refits, and values the survivors by hand. With fewer
    refits than years, it takes the years with the fewest deaths, which can only understate the quantile.
    """
    panel, model = england(sex="male", years=(1990, LAST_YEAR), ages=(65, 104)), build_model(name)
    fit, ages, v = model.fit(panel), np.array([65, 75, 85]), 1 / (1 + INTEREST)
    people = pd.DataFrame({"age": ages, "sex": "male", "pension": 1, "end_age": 105})
    found = stmort.pricing.value(fit.forecast(to=2060, draws=10_000), people, interest=INTEREST)

    def annuities(fitted: stmort.Fit, from_ages: np.ndarray) -> np.ndarray:
        log_rates = fitted.process(40).centre
        if log_rates is None:
            log_rates = (
                fitted.forecast(fitted.panel.years[-1] + 40, draws=2000).draws.log_rates().mean(axis=0)
            )
        cohorts = map(np.exp(np.asarray(log_rates)[0, :-1, -40:]).diagonal, 65 - from_ages)
        return np.array([1 + np.cumprod(v * (2 - m) / (2 + m)).sum() for m in cohorts])

    cells, today = panel.cells(), annuities(fit, ages).sum()
    rates = np.exp(fit.forecast(to=LAST_YEAR + 1, draws=n_years, seed=1).draws.log_rates()[:, 0, :, -1])
    deaths, losses = np.random.default_rng(0).poisson(rates * cells.exposure[0, :, -1]), []
    for i in np.argsort(deaths.sum(axis=1))[:n_refits]:
        longer = stmort.Panel.from_arrays(
            np.dstack([cells.deaths, deaths[i]]),
            np.dstack([cells.exposure, cells.exposure[..., -1]]),
            locations=panel.locations,
            ages=panel.ages,
            years=[*panel.years, LAST_YEAR + 1],
            sex="male",
        )
        m = rates[i, ages - 65]
        losses.append(len(ages) + v * (2 - m) / (2 + m) @ annuities(model.fit(longer), ages + 1) - today)
    trend, percent = found.to_frame().iloc[0], 100 / found.best_estimate
    return {
        "refits": len(losses),
        "brute force": percent * np.sort(losses)[-n_years // 200],
        "value": percent * trend["value_at_risk"],
        "simulation error": percent * trend["simulation_error"],
        "run-off": percent * trend["q995"] - 100,
    }


def coverage(runs: int = 300) -> None:
    """How often the 95% interval of actual over expected holds the truth, in schemes of 3,000."""
    panel, rng = england(sex="male", years=(2000, LAST_YEAR), ages=(55, 100)), np.random.default_rng(0)
    forecast, covered = stmort.LeeCarter().fit(panel).forecast(to=2020, draws=20), {"lives": 0, "amounts": 0}
    for _ in range(runs):
        rows = experience(members(3000, rng), panel, rng)
        true_deaths = rows.pop("hazard") * rows["exposure"]
        for by, weights in (("lives", 1), ("amounts", rows["pension"])):
            row = stmort.pricing.scheme_rates(forecast, rows, by=by).actual_over_expected().iloc[-1]
            covered[by] += row["lower"] <= (weights * true_deaths).sum() / row["expected"] <= row["upper"]
    show(
        f"Truths inside the 95% interval, in {runs} schemes",
        {by: n / runs for by, n in covered.items()},
        ".1%",
    )


def refits(models: tuple[str, ...] = ("lee-carter",), years: int = 2000, refits: int = 2000) -> None:
    rows = [{"model": name} | both_ways(name, years, refits) for name in models]
    show("The trend's value at risk, in percent of the liability", rows, ".2f")


if __name__ == "__main__":
    main(speed, refits, coverage, on_request=[scheme])
