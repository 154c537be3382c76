"""A Laplace fit as plain values, which `save_fit` can store, and the fit that comes back from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stmort.engine.joint.building import build_marginal
from stmort.engine.joint.layout import Layout
from stmort.engine.joint.limits import Box
from stmort.engine.joint.result import LaplaceFit
from stmort.engine.joint.search import Optimum
from stmort.engine.joint.uncertainty import JointNormal
from stmort.errors import ModelError

SAME_LOGLIK = 1e-8  # relative difference within which a function given again counts as the one fitted


@dataclass(frozen=True, eq=False)
class LaplaceRecord:
    """Its fields, and those of `Layout` and `Optimum`, are part of the format of saved fits."""

    function: str  # the name of `joint_nll`
    data: Any
    layout: Layout
    optimum: Optimum
    mode: np.ndarray
    random_errors: np.ndarray
    loglik: float
    solver: str
    device: str
    identity: int | None = None  # with the seed, it sets the draws. Release 0.2 took the seed alone

    @classmethod
    def of(cls, fit: LaplaceFit) -> "LaplaceRecord":
        if isinstance(fit, LoadedFit):
            return fit.record
        density = fit._normal.marginal.density
        return cls(
            function=getattr(density.joint_nll, "__name__", "joint_nll"),
            data=density.data.nested(),
            layout=fit._layout,
            optimum=fit._optimum,
            mode=fit._normal.mode,
            random_errors=fit._random_errors,
            loglik=fit.loglik,
            solver=fit.solver,
            device=fit.device,
            identity=fit._identity,
        )


class LoadedFit(LaplaceFit):
    """Its estimates and errors are the stored ones. Its methods compile `joint_nll` again, on first use."""

    def __init__(self, record: LaplaceRecord, functions: Mapping[str, Callable[..., Any]]) -> None:
        self.record, self._joint_nll = record, functions.get(record.function, functions.get("joint_nll"))
        self._layout, self._box, self._optimum = record.layout, Box.of(record.layout), record.optimum
        self._device, self._random_errors = None, record.random_errors
        self._identity = record.identity
        self._describe(record.mode, record.loglik, record.solver, record.device)

    @cached_property
    def _normal(self) -> JointNormal:  # type: ignore[override]
        record, fixed = self.record, self._optimum.x
        if self._joint_nll is None:
            raise ModelError(
                "This needs the model's function, which a file cannot hold. Give it again: "
                "load_fit(path, functions={'joint_nll': ...})."
            )
        point = np.concatenate([self._box.inside(fixed), record.mode])
        marginal = build_marginal(self._joint_nll, self._layout, record.data, record.solver, point)
        value, _, inner = marginal.evaluate(fixed, record.mode)
        if not abs(value + record.loglik) <= SAME_LOGLIK * (1 + abs(record.loglik)):
            raise ModelError(
                f"The function given to load_fit has a log-likelihood of {-value:.10g} at the estimates, and "
                f"the saved fit {record.loglik:.10g}. It is not the same model, or its data have changed."
            )
        return JointNormal(marginal, fixed, self._optimum.covariance, inner)
