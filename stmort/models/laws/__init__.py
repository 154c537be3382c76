"""Mortality laws: fitting them to schedules and records, and forecasting their parameters."""

from stmort.models.laws.fitting import LawFit, fit_law, rank_laws
from stmort.models.laws.law import Law, register_law
from stmort.models.laws.model import LawModel

__all__ = ["Law", "LawFit", "LawModel", "fit_law", "rank_laws", "register_law"]
