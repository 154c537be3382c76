"""Compiling each JAX function once, on a thread of its own.

The caller waits for that thread only when it needs the result. So several programs compile side by side, and
an interrupt is answered at once. Executables are kept in memory, and on disk by `cache`.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import jax

from stmort.engine import cache
from stmort.engine.devices import current_device

MOST_IN_MEMORY = 32  # executables of one function
XLA_OPTIONS: dict[str, Any] = {}
if jax.__version_info__ < (0, 11):  # the later JAX that Python 3.15 needs has no such option
    XLA_OPTIONS["xla_cpu_use_fusion_emitters"] = False  # compiles twice as fast, runs no slower
THREAD_NAME = "stmort compiler"


def is_compiling() -> bool:
    """Whether a compilation is under way. Python waits for it before it exits."""
    return any(thread.name == THREAD_NAME for thread in threading.enumerate())


def _compile(lowered: Any, options: dict[str, Any], entry: Path | None, result: Future[Any]) -> None:
    try:
        executable = lowered.compile(options)
        if entry:
            cache.store(entry, executable)
        result.set_result(executable)
    except BaseException as error:
        result.set_exception(error)


class Program:
    """A JAX function with its executables, one for each set of static arguments and of array shapes."""

    def __init__(self, function: Callable[..., Any], n_static: int, options: dict[str, Any]) -> None:
        self._function, self._n_static, self._options = function, n_static, options
        self._jitted = jax.jit(function, static_argnums=tuple(range(n_static)))
        self._executables: OrderedDict[Hashable, Future[Any]] = OrderedDict()
        self._lock = threading.RLock()

    def __call__(self, *args: Any) -> Any:
        arrays = args[self._n_static :]
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arrays)):
            return self._jitted(*args)
        return self.prepare(*args).result()(*arrays)

    def prepare(self, *args: Any) -> Future[Any]:
        """Start to compile for arguments like these, without waiting."""
        static, (leaves, tree) = args[: self._n_static], jax.tree.flatten(args[self._n_static :])
        kinds = tuple((kind.shape, kind.dtype.str, kind.weak_type) for kind in map(jax.typeof, leaves))
        device = current_device()
        options = XLA_OPTIONS | self._options if device.platform == "cpu" else {}  # all are tuned for a CPU
        signature = tree, kinds, str(device), device.device_kind, tuple(options.items()), _trace_settings()
        with self._lock:
            executable = self._executables.pop((static, signature), None)
            if executable is None or (executable.done() and executable.exception()):
                executable = Future()
                entry = cache.entry_for((self._function, static, str(signature)))
                if entry and (loaded := cache.load(entry, device)):
                    executable.set_result(loaded)
                else:
                    with jax.default_device(device):
                        work = self._jitted.lower(*args), options, entry, executable
                    threading.Thread(target=_compile, args=work, name=THREAD_NAME).start()
            self._executables[static, signature] = executable
            if len(self._executables) > MOST_IN_MEMORY:
                self._executables.popitem(last=False)
        return executable


def _trace_settings() -> tuple[Any, ...]:
    """The settings of JAX that a user's session may change, and that change what a function computes."""
    config: Any = jax.config
    return (
        config.jax_default_prng_impl,
        config.jax_threefry_partitionable,
        config.jax_default_matmul_precision,
    )


def compiled(function: Callable[..., Any], n_static: int = 0, *, level: int | None = None) -> Program:
    """As `jax.jit`, for positional arguments of which the first `n_static` are static.

    `level` fixes how hard the machine code is optimised. At 0 it compiles in about half the time, which suits
    a function of small arrays, and at 2 its loops are vectorised.
    """
    return Program(function, n_static, {} if level is None else {"xla_backend_optimization_level": level})
