"""How functions are compiled. Modules that import this one are themselves imported on first use."""

import ast
import hashlib
import inspect
import os
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, overload

_PACKAGE = __name__.partition(".")[0]

# Sums may be reordered and fused, which lets them vectorise; NaN and infinity keep their meaning.
# Compiled code allocates nothing, so reference counting is off: on shared arrays it would make the
# threads fight over one cache line.
OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "_nrt": False,
}

if hasattr(os, "register_at_fork"):  # A child would wait for ever on another thread's compilation.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    try:
        # Numba renews its cache only when the function's own file changes, though the machine code
        # also holds whatever was inlined from other files. It names the cached files after the
        # function, so a name that depends on those other files keeps stale code from being found.
        function.__qualname__ += "_" + fingerprint(function.__module__)[:12]
        return numba.njit(cache=True, nogil=True, **OPTIONS)(function)
    except (OSError, RuntimeError):  # There is no source, or no folder is writable.
        return numba.njit(nogil=True, **OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only compiled code calls."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **OPTIONS)(function)


def by_type(versions: dict[type, Any]) -> Callable[..., Any]:
    """One name for several `inline` functions, chosen by the named tuple that is passed first."""

    def dispatch(*args: Any) -> Any:
        return versions[type(args[0])](*args)

    @overload(dispatch, strict=False, jit_options={"forceinline": True, **OPTIONS})
    def choose(*args: Any) -> Callable[..., Any]:
        return versions[args[0].instance_class].py_func

    return dispatch


def instruction(meaning: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Define an intrinsic. Under ``NUMBA_DISABLE_JIT`` its `meaning` in NumPy runs instead."""
    return lambda definition: meaning if numba.config.DISABLE_JIT else intrinsic(definition)


@cache
def fingerprint(module: str) -> str:
    """A digest of this module and of those in the package that it imports, directly or not.

    Raises OSError if the source of one of them is not installed.
    """
    digest = hashlib.sha256(inspect.getsource(sys.modules[module]).encode())
    for imported in sorted(_imports(module)):
        digest.update(fingerprint(imported).encode())
    return digest.hexdigest()


def _imports(module: str) -> set[str]:
    """The package's modules that this one imports at its top level, where they form no cycle."""
    names: set[str] = set()
    for statement in ast.parse(inspect.getsource(sys.modules[module])).body:
        if isinstance(statement, ast.Import):
            names.update(alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            for alias in statement.names:
                submodule = f"{statement.module}.{alias.name}"
                names.add(submodule if submodule in sys.modules else str(statement.module))
    return {name for name in names if name.partition(".")[0] == _PACKAGE}
