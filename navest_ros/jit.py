"""Compile array-only functions with numba where it is installed, and run them as is where not."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

_Function = TypeVar('_Function', bound=Callable[..., Any])

try:
    from numba import njit as _njit
except ImportError:
    _njit = None  # type: ignore[assignment]


def kernel(function: _Function) -> _Function:
    """Compile `function` at its first call and keep the result on disk.

    numba renews that cache only when the kernel's own file changes: after editing a kernel
    that kernels of other files call, delete the `*.nbi` files.
    """
    if _njit is None:
        return function
    try:
        return cast(_Function, _njit(cache=True, error_model='numpy')(function))
    except RuntimeError:  # no writable place for the cache
        return cast(_Function, _njit(error_model='numpy')(function))
