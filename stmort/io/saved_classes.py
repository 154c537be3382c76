"""The only classes that a saved fit may hold, under the names that files know them by.

A stored name and its class's fields are part of the format, and never change. A class may move or be renamed:
only its address, on the right, follows it. A new field needs a default, which older files then get.
"""

from importlib import import_module


def _all_in(module: str, prefix: str, names: str) -> dict[str, str]:
    return {prefix + name: f"{module}:{name}" for name in names.split()}


_ADDRESSES = {
    "Ages": "ages:Ages",
    "Panel": "panel:Panel",
    "Neighbours": "geography:Neighbours",
    "Status": "engine.status:Status",
    "LaplaceFit": "engine.joint.record:LaplaceRecord",
    "LaplaceOptimum": "engine.joint.search:Optimum",
    "LaplaceLayout": "engine.joint.layout:Layout",
    **_all_in("engine.parameters", "", "Parameter Normal"),
    **_all_in("models.classical.baselines", "", "NoChange NationalDrift BaselineFit"),
    "LeeCarter": "models.classical.lee_carter:LeeCarter",
    "LiLee": "models.classical.li_lee:LiLee",
    **_all_in("models.classical.factors", "", "Factor FactorFit"),
    **_all_in("models.classical.cohort_models", "", "APC RenshawHaberman M7 Plat"),
    **_all_in("models.classical.cohorts", "", "Cohorts CohortEffect"),
    "PeriodIndices": "models.classical.periods:PeriodIndices",
    "HyndmanUllah": "models.classical.hyndman_ullah:HyndmanUllah",
    "DampedFactor": "models.classical.damped_trend:DampedFactor",
    **_all_in("models.ensemble", "", "Ensemble EnsembleFit"),
    **_all_in("models.latent", "", "LatentModel GeoSiler Pooled"),
    "LatentFit": "models.latent.fit:LatentFit",
    "PooledFit": "models.latent.pooled_fit:PooledFit",
    **_all_in("models.split_fit", "", "SplitFit PartFit"),
    "ConstantFit": "models.causes:ConstantFit",
    "JointFit": "models.latent.joint_sexes:JointFit",
    "StackedAges": "models.stacking:StackedAges",
    **_all_in("structures.stacked", "structure.", "BothSexes Groups"),
    "skeleton.CommonLevels": "skeletons.flexible:CommonLevels",
    "Formula": "models.latent.problem:ResolvedModel",
    **_all_in("likelihoods", "likelihood.", "Gaussian Poisson NegativeBinomial Binomial CellLikelihood"),
    **_all_in("skeletons", "skeleton.", "Siler ModifiedSiler MultiExponential HeligmanPollard Curve"),
    **_all_in("skeletons", "skeleton.", "FreeLevels PSpline SmoothingSpline"),
    **_all_in("structures", "structure.", "Independent AR1 RandomWalk DampedTrend Matern Shared Noisy"),
    **_all_in("structures", "structure.", "Mixture CAR ProperCAR Leroux SparsePrecision ByAge Lasting"),
    **_all_in("terms", "term.", "Trend AgeSlopes AgeEffect YearEffect AgeYear Cohort Shocks"),
    **_all_in("terms", "term.", "Field LocationEffect Covariate AgeTrend FadingShocks"),
    "term.Absence": "models.latent.cause_terms:Absence",
    "term.CatchUp": "models.latent.catch_up:CatchUp",
    "term.LocalShocks": "models.latent.local_shocks:LocalShocks",
    "term.GroupCohorts": "models.latent.stacked:GroupCohorts",
    "structure.Steps": "models.latent.cause_terms:Steps",
    "Law": "models.laws.law:Law",
    **_all_in("models.laws.model", "", "LawModel LawModelFit"),
    "BuiltInLaw": "models.laws.catalogue:BuiltIn",
    "LawFit": "models.laws.fitting:LawFit",
    "Magnitude": "models.curves.scales:Magnitude",
    "Schedules": "models.curves.schedules:Schedules",
    "CurveEstimates": "models.curves.estimates:Estimates",
    "RelationalFit": "models.relational.fitting:RelationalFit",
    "RelationalBaseline": "models.relational.relations:Baseline",
    **_all_in("models.relational.selection", "", "Regression GroupsFit"),
    "RegressionDepartures": "models.relational.departures:Departures",
    "ParameterWalk": "models.curves.walk:Walk",
    **_all_in("models.relational.model", "", "RelationalModel RelationalModelFit"),
    **_all_in("models.relational.standards", "", "LawStandard TableStandard"),
    **_all_in("models.trend.cbd", "", "CBD CBDFit"),
    "CBDIndices": "models.trend.indices:Indices",
    "TrendChangeCBD": "models.trend.model:TrendChangeCBD",
    "TrendChangeFit": "models.trend.fit:TrendChangeFit",
    "TrendPool": "models.trend.populations:TrendPool",
    "TrendPopulation": "models.trend.populations:Population",
    "TrendCalibration": "models.trend.calibration:Calibration",
    "TrendEstimate": "models.trend.estimates:Estimate",
    "RecentTrend": "models.trend.recent:RecentTrend",
    "TrendReversion": "models.trend.reversion:Reversion",
    "BrokenLine": "models.trend.lines:BrokenLine",
}
STORED_NAMES = tuple(_ADDRESSES)


def stored_class(name: str) -> type | None:
    if name not in _ADDRESSES:
        return None
    module, attribute = _ADDRESSES[name].split(":")
    return getattr(import_module(f"stmort.{module}"), attribute)


def stored_name(kind: type) -> str | None:
    """None for any class that is not listed, a user's subclass of a listed one included."""
    alike = (name for name, address in _ADDRESSES.items() if address.endswith(f":{kind.__name__}"))
    return next((name for name in alike if stored_class(name) is kind), None)
