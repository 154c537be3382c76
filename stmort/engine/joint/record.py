"""A Laplace fit as plain values, which `save_fit` can store, and the fit that comes back from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stmort.engine.joint.building import build_marginal
from stmort.engine.joint.layout import Layout
from stmort.engine.joint.result import LaplaceFit
from stmort.engine.joint.search import Optimum
from stmort.engine.joint.uncertainty import JointNormal
from stmort.engine.status import Status
from stmort.errors import ModelError

SAME_LOGLIK = 1e-8  # relative difference within which a function given again counts as the one fitted


@dataclass(frozen=True, eq=False)
class LaplaceRecord:
    """These fields are part of the format of saved fits. They repeat those of `Layout` and `Optimum`."""

    function: str  # the name of `joint_nll`
    data: Any
    positions: dict[str, np.ndarray]
    source: np.ndarray
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    fixed: np.ndarray
    limits: np.ndarray
    hessian: np.ndarray
    covariance: np.ndarray
    mode: np.ndarray
    random_errors: np.ndarray
    loglik: float
    status: Status
    solver: str
    device: str

    @classmethod
    def of(cls, fit: LaplaceFit) -> "LaplaceRecord":
        if isinstance(fit, LoadedFit):
            return fit.record
        layout, optimum, density = fit._layout, fit._optimum, fit._normal.marginal.density
        return cls(
            getattr(density.joint_nll, "__name__", "joint_nll"),
            density.data,
            *(layout.positions, layout.source, layout.values, layout.lower, layout.upper),
            *(optimum.x, optimum.limits, optimum.hessian, optimum.covariance),
            *(fit._normal.mode, fit._random_errors, fit.loglik, fit.status, fit.solver, fit.device),
        )


class LoadedFit(LaplaceFit):
    """Its estimates and errors are the stored ones. Its methods compile `joint_nll` again, on first use."""

    def __init__(self, record: LaplaceRecord, functions: Mapping[str, Callable[..., Any]]) -> None:
        self.record, self._joint_nll = record, functions.get(record.function, functions.get("joint_nll"))
        sizes = len(record.fixed), len(record.mode)
        self._layout = Layout(
            record.positions, record.source, record.start, *sizes, record.lower, record.upper
        )
        self._optimum = Optimum(record.fixed, record.limits, record.hessian, record.covariance, record.status)
        self._device, self._random_errors = None, record.random_errors
        self._describe(record.mode, record.loglik, record.solver, record.device)

    @cached_property
    def _normal(self) -> JointNormal:  # type: ignore[override]
        record = self.record
        if self._joint_nll is None:
            raise ModelError(
                "This needs the model's function, which a file cannot hold. Give it again: "
                "load_fit(path, functions={'joint_nll': ...})."
            )
        point = np.concatenate([self._box.inside(record.fixed), record.mode])
        marginal = build_marginal(self._joint_nll, self._layout, record.data, record.solver, point)
        value, _, inner = marginal.evaluate(record.fixed, record.mode)
        if not abs(value + record.loglik) <= SAME_LOGLIK * (1 + abs(record.loglik)):
            raise ModelError(
                f"The function given to load_fit has a log-likelihood of {-value:.10g} at the estimates, and "
                f"the saved fit {record.loglik:.10g}. It is not the same model, or its data have changed."
            )
        return JointNormal(marginal, record.fixed, record.covariance, inner)
