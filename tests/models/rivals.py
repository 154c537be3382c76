"""Simulated panels for the classical forecasters' tests, in one shape so that compilations are shared."""

import numpy as np

from stmort import (
    APC,
    M7,
    Ages,
    HyndmanUllah,
    LeeCarter,
    LiLee,
    NationalDrift,
    NoChange,
    Panel,
    Plat,
    RenshawHaberman,
)

AGES = Ages([0, 20, 40, 60, 80], [20, 40, 60, 80, np.inf])
LOCATIONS = ("North", "East", "South", "West")
YEARS = np.arange(2000, 2012)
SHAPE = (len(LOCATIONS), len(AGES), len(YEARS))
LEVEL = np.array([-7.0, -6.5, -5.5, -3.8, -2.0])[:, None] + np.array([0.0, 0.2, -0.1, 0.4])[:, None, None]
PATTERN = np.array([0.35, 0.1, 0.2, 0.25, 0.1])[:, None]
INDEX = -0.1 * (YEARS - YEARS.mean()) + 0.05 * np.array([0, 1, -1, 2, -2, 0, 1, -2, 1, 1, -1, 0])
TRUTH = LEVEL + PATTERN * INDEX

RIVALS = {
    "lee-carter": LeeCarter(),
    "lee-carter-observed": LeeCarter(jump_off="observed"),
    "lee-carter-poisson": LeeCarter(method="poisson"),
    "li-lee": LiLee(),
    "no-change": NoChange(),
    "national-drift": NationalDrift(),
}
FUNCTIONAL = {
    "hyndman-ullah": HyndmanUllah(),
    "product-ratio": HyndmanUllah(coherent=True),
    "product-ratio-drift": HyndmanUllah(coherent=True, trend="drift"),
}
COHORT = {"apc": APC(), "renshaw-haberman": RenshawHaberman(), "m7": M7(), "plat": Plat()}
ALL_RIVALS = RIVALS | FUNCTIONAL | COHORT

# Cohort models need narrower ages: two places, ages 50-94 in five-year groups, and 16 years.
OLD_AGES = Ages(np.arange(50, 95, 5), np.arange(55, 100, 5))
OLD_YEARS = np.arange(2000, 2016)
OLD_TRUTH = np.add.outer([0.0, 0.2], -10 + 0.09 * OLD_AGES.midpoints[:, None] - 0.02 * (OLD_YEARS - 2000))


def old_panel(deaths=None, exposure=1e5, seed=0, **options):
    exposure = np.broadcast_to(exposure, OLD_TRUTH.shape)
    if deaths is None:
        deaths = np.random.default_rng(seed).poisson(exposure * np.exp(OLD_TRUTH))
    return Panel.from_arrays(
        deaths, exposure, locations=LOCATIONS[:2], ages=OLD_AGES, years=OLD_YEARS, **options
    )


def panel_of(deaths, exposure, **options):
    count, _, n_years = np.shape(deaths)
    locations = LOCATIONS[:count] if count <= len(LOCATIONS) else [f"Area {i}" for i in range(count)]
    exposure = np.broadcast_to(exposure, np.shape(deaths))
    years = YEARS[0] + np.arange(n_years)
    return Panel.from_arrays(deaths, exposure, locations=locations, ages=AGES, years=years, **options)


def exact(log_rates=TRUTH, exposure=1e6):
    """Deaths equal to their expected values."""
    return panel_of(np.exp(log_rates) * exposure, exposure)


def simulated(log_rates=TRUTH, exposure=1e5, seed=0, **options):
    return panel_of(np.random.default_rng(seed).poisson(np.exp(log_rates) * exposure), exposure, **options)


def rates_only(panel):
    return Panel.from_frame(panel.to_frame().drop(columns=["deaths", "exposure", "suppressed"]))


def centre(model, panel, horizon=3):
    """The median log rates of fitted and future years."""
    return model.fit(panel).process(horizon).centre
