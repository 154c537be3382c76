"""JAX's standard normal numbers, made in NumPy, so that a seed gives the same draws on every device.

`jax.random.normal` would be compiled again for each shape. Its n-th number is a function of the key and of n
alone: the Threefry-2x32 cipher of n, read as a uniform number and put through the normal's quantile function.
"""

import numpy as np

ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
PARITY = np.uint32(0x1BD11BDA)
MANTISSA_BITS = 52
PIECE = 2**15  # numbers made at once: few enough to stay in cache

Words = tuple[np.ndarray, np.ndarray]  # the high and the low 32 bits


def _threefry(key: Words, counters: np.ndarray) -> Words:
    """Twenty rounds, for counters below 2^32, which broadcast against the key."""
    schedule = *key, key[0] ^ key[1] ^ PARITY
    low = counters + schedule[1]
    high, spare = np.zeros_like(low) + schedule[0], np.empty_like(low)
    for injection in range(1, 6):
        for rotation in ROTATIONS[(injection - 1) % 2]:
            high += low
            np.left_shift(low, rotation, out=spare)
            low >>= 32 - rotation
            low |= spare
            low ^= high
        high += schedule[injection % 3]
        low += schedule[(injection + 1) % 3] + np.uint32(injection)
    return high, low


def uniforms(seed: int, draws: range, count: int) -> np.ndarray:
    """(draw, count), strictly between 0 and 1, from the key `fold_in(key(seed), draw)` for each draw."""
    root_key = np.array(divmod(int(seed), 2**32), dtype=np.uint32)[:, None]
    high_key, low_key = _threefry((root_key[0], root_key[1]), np.array(draws, dtype=np.uint32))
    numbers, width = np.empty((len(draws), count)), min(max(count, 1), PIECE)
    for row in range(0, len(draws), PIECE // width):
        rows = slice(row, row + PIECE // width)
        for first in range(0, count, width):
            counters = np.arange(first, min(first + width, count), dtype=np.uint32)
            high, low = _threefry((high_key[rows, None], low_key[rows, None]), counters)
            mantissa = high * 2.0 ** (MANTISSA_BITS - 32) + (low >> (64 - MANTISSA_BITS))
            numbers[rows, first : first + width] = (mantissa + 0.25) / 2**MANTISSA_BITS
    return numbers


def standard_normals(seed: int, draws: range, count: int) -> np.ndarray:
    """(draw, count): for each draw, `jax.random.normal(fold_in(key(seed), draw), (count,))`."""
    from scipy.special import ndtri

    numbers = uniforms(seed, draws, count)
    return ndtri(numbers, out=numbers)
