"""Small functions that run at every reading or sample have a second form in C, in the repository's `kernels/`.

A node sleeps between samples and wakes with cold caches, and each call into NumPy then costs several microseconds.
The NumPy form says what a kernel does, the tests hold the two to each other, and an install with no C compiler uses it.
"""

import importlib
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

KERNELS: ModuleType | None
try:
    KERNELS = importlib.import_module("dampc_ros._kernels")
except ImportError:
    KERNELS = None

NUMPY_FORMS: dict[str, Callable[..., Any]] = {}
_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """The kernel of the same name, if it was built. It takes its arguments by position only."""
    NUMPY_FORMS[function.__name__] = function
    return getattr(KERNELS, function.__name__, function)
