"""The Numba options that all kernels share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No "nnan" or "ninf": checks for values that are not finite must survive optimisation.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}


def _compile(function: Function, **extra: Any) -> Function:
    options = _OPTIONS | extra
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Numba found no writable folder for its cache: compile on every start.
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a function that releases the GIL and is cached on disk."""
    return _compile(function)


def reducing_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered, so that they vectorise. The order is fixed per CPU type."""
    return _compile(function, fastmath={"contract", "nsz", "reassoc", "arcp"})


def inline(function: Function) -> Function:
    """Compile a small helper that only kernels call."""
    return cast(
        Function, numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    )
