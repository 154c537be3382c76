"""Pure JAX functions on arrays: laws, likelihoods, precisions, Kronecker and block algebra.

Importing this package switches JAX to float64 for the whole process. The `enable_x64` context is not
enough: an outer `jax.grad` would silently work in float32.
"""

import jax

jax.config.update("jax_enable_x64", True)
