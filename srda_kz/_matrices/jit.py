"""How functions are compiled. Modules that import this one are themselves imported on first use."""

import ast
import hashlib
import inspect
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from numba.core.caching import FunctionCache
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
    "no_cfunc_wrapper": True,
}

if hasattr(os, "register_at_fork"):  # A child would wait for ever on another thread's compilation.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
    with suppress(OSError, RuntimeError):  # There is no source, or no folder is writable.
        # Numba renews its cache only when the function's own file changes, though the machine code
        # also holds whatever was inlined from other files. It names the cached files after the
        # function, so a name that depends on those other files keeps stale code from being found.
        function.__qualname__ += "_" + fingerprint(function.__module__)[:12]
        dispatcher._cache = _ForgivingCache(function)  # ``cache=True`` would put numba's own here.
    return dispatcher


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function that only compiled code calls.

    Numba pastes it into its callers. Left to LLVM, it would be optimised once for each of them.
    """
    return numba.njit(inline="always", **OPTIONS)(function)


def method(name: str) -> Callable[..., Any]:
    """An `inline` function that calls the method `name` of the named tuple that is passed first.

    Numba reads the fields of a named tuple, but cannot call its methods.
    """

    def call(*args: Any) -> Any:
        return getattr(args[0], name)(*args[1:])

    @overload(call, strict=False, jit_options={"forceinline": True, **OPTIONS})
    def choose(*args: Any) -> Callable[..., Any]:
        return getattr(args[0].instance_class, name)

    return call


def instruction(meaning: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Define an intrinsic. Under ``NUMBA_DISABLE_JIT`` its `meaning` in NumPy runs instead."""
    return lambda definition: meaning if numba.config.DISABLE_JIT else intrinsic(definition)


class _ForgivingCache(FunctionCache):
    """Numba's cache, but a full disk or a damaged file costs only the time to compile again."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged file can raise nearly anything.
            self._drop_index()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except Exception:  # Saving reads the index too, which may be damaged and undeletable.
            # The index is written first. It may now name an older file, with code for other types.
            self._drop_index()

    def _drop_index(self) -> None:
        with suppress(OSError):
            os.unlink(self._cache_file._index_path)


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
