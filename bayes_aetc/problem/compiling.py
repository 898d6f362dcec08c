"""Compiling with little optimisation, for JAX functions that take longer to compile than to run."""

from collections.abc import Callable
from functools import cache
from typing import Any

_OPTIONS = {
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
}


@cache
def lightly_compiled(fn: Callable[..., Any], *static: int) -> Callable[..., Any]:
    """`jax.jit` of `fn`, with its arguments at the `static` positions fixed."""
    import jax

    known = {name: value for name, value in _OPTIONS.items() if _is_known(name, value)}
    return jax.jit(fn, static_argnums=static, compiler_options=known)


@cache
def _is_known(name: str, value: Any) -> bool:
    """These options come and go between releases of JAX, which refuses one that it lacks."""
    import jax

    try:
        jax.jit(lambda: (), compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
