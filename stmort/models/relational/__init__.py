"""Relational models: a population's mortality as a small departure from a standard."""

from stmort.models.relational.fitting import RelationalFit, fit_relational
from stmort.models.relational.model import RelationalModel
from stmort.models.relational.regression import relate
from stmort.models.relational.selection import Regression

__all__ = ["Regression", "RelationalFit", "RelationalModel", "fit_relational", "relate"]
