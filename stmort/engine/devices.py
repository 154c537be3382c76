"""Choosing the device that work runs on: the one asked for, or else the CPU unless the work is large."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import jax

from stmort.errors import ModelError

log = logging.getLogger("stmort")

Result = TypeVar("Result")

LARGE_WORK = 1_000_000  # cells or observations. A CPU finishes fewer before a GPU's programs have compiled

_is_our_choice = ContextVar("is_our_choice", default=False)  # as against the user's

if (_platforms := jax.config.values["jax_platforms"]) and "cpu" not in _platforms:
    jax.config.update("jax_platforms", f"{_platforms},cpu")  # as GPU images often name only `cuda`


class DeviceError(ModelError):
    """A GPU is absent, busy or too small."""


def host() -> Any:
    """The CPU. JAX starts every backend at once, and gives up if a GPU is there but will not start."""
    for _ in range(2):
        try:
            return jax.devices("cpu")[0]
        except RuntimeError:
            jax.config.update("jax_platforms", "cpu")
    raise ModelError("JAX was started without its CPU backend, which stmort needs: add cpu to JAX_PLATFORMS.")


def current_device() -> Any:
    """That of the innermost `on_device` or `jax.default_device`, and otherwise the CPU."""
    device = jax.default_device.value or host()
    return jax.devices(device)[0] if isinstance(device, str) else device


def uses_numpy() -> bool:
    """Whether the CPU is in use. Any further CPU device that JAX was told to make stands in for a GPU."""
    return bool(current_device() == host())


def _find(name: str) -> Any:
    platform, _, index = str(name).lower().partition(" (")[0].partition(":")
    if platform not in ("cpu", "gpu") or not (index or "0").isdecimal():
        raise ModelError(f"Unknown device {name!r}: choose cpu, gpu or gpu:N.")
    host()
    try:
        return jax.devices(platform)[int(index or 0)]
    except (RuntimeError, IndexError):
        advice = (
            "A GPU must be free, and needs an NVIDIA driver and stmort's `cuda` extra. Without one, choose"
        )
        raise DeviceError(
            f"The device {name!r} was asked for, and JAX finds none. "
            f"{advice if platform == 'gpu' else 'Choose'} the device cpu."
        ) from None


def _is_asked_for(name: str | None) -> bool:
    return name is not None or (jax.default_device.value is not None and not _is_our_choice.get())


@contextmanager
def _using(device: Any, *, our_choice: bool) -> Iterator[str]:
    name = "cpu" if device == host() else f"{device.platform}:{device.id} ({device.device_kind})"
    token = _is_our_choice.set(our_choice)
    try:
        with jax.default_device(device):
            yield name
    except jax.errors.JaxRuntimeError as error:
        if device == host():
            raise
        cause = str(error).partition("\n")[0]
        raise DeviceError(f"The device {name} failed, so it may be busy or too small. {cause}") from error
    finally:
        _is_our_choice.reset(token)


@contextmanager
def on_device(name: str | None) -> Iterator[str]:
    """Run on `cpu`, `gpu` or `gpu:N`, or on the `current_device` for None. Yields that device's name."""
    device = current_device() if name is None else _find(name)
    with _using(device, our_choice=not _is_asked_for(name)) as used:
        yield used


def gpu_for(size: float) -> str:
    """The device that suits work on so many cells, for `on_best_device`."""
    return "gpu" if size >= LARGE_WORK else "cpu"


def on_best_device(
    name: str | None, preferred: str, work: Callable[[str], Result], notes: list[str] | None = None
) -> Result:
    """`work(the device's name)`, on the device `name` or one that was asked for further out.

    If none was, it runs on `preferred`. Where that is absent or fails, it runs on the CPU. A failure
    is logged, and added to any `notes`.
    """
    if _is_asked_for(name):
        with on_device(name) as used:
            return work(used)
    try:
        device = _find(preferred)
    except ModelError:
        device = host()
    if device != host():
        try:
            with _using(device, our_choice=True) as used:
                return work(used)
        except DeviceError as error:
            log.warning(note := f"The work goes on with the CPU. {error}")
            if notes is not None:
                notes.append(note)
    with _using(host(), our_choice=True) as used:
        return work(used)
