"""Choosing the device that a fit runs on."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

from stmort.errors import ModelError


def current_device() -> Any:
    """The device on which JAX now puts new arrays."""
    device = jax.default_device.value or jax.devices()[0]
    return jax.devices(device)[0] if isinstance(device, str) else device


@contextmanager
def on_device(name: str | None) -> Iterator[str]:
    """Run JAX on `cpu`, `gpu` or `gpu:N`, or on its default device for None. Yields that device's name."""
    if name is None:
        device = current_device()
    else:
        platform, _, index = str(name).lower().partition(":")
        if platform not in ("cpu", "gpu") or not (index or "0").isdecimal():
            raise ModelError(f"Unknown device {name!r}: choose cpu, gpu or gpu:N.")
        try:
            device = jax.devices(platform)[int(index or 0)]
        except (RuntimeError, IndexError):
            advice = "A GPU needs an NVIDIA driver and stmort's `cuda` extra. To run without one, choose"
            raise ModelError(
                f"The device {name!r} was asked for, and JAX finds none. "
                f"{advice if platform == 'gpu' else 'Choose'} the device cpu."
            ) from None
    with jax.default_device(device):
        yield "cpu" if device.platform == "cpu" else f"{device.platform}:{device.id} ({device.device_kind})"
