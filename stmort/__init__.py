"""Model and forecast mortality across regions, ages and years.

    file -> Panel -> model.fit -> Fit -> Forecast (joint draws) -> life tables, inequality, plots

Importing stmort switches JAX to float64. The public names are listed in `__init__.pyi`, and each one loads on
first use.
"""

import os as _os

from stmort._core.signals import quiet_start as _quiet_start

with _quiet_start():
    import lazy_loader as _lazy_loader

    import stmort_kernels  # noqa: F401  (sets float64)

_os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # or JAX takes 75% of a GPU at once

__version__ = "0.3.0"

__getattr__, _, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
