import re

import jax


def host_calls_under_cuda(function, *arguments):
    """Lower for CUDA, which needs no GPU, and name the calls that would leave the device."""
    module = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "stablehlo.dot_general" in module
    return {
        name for name in re.findall(r"custom_call @(\w+)", module) if re.search("callback|lapack|cpu", name)
    }
