"""A digest of all the source code that a compiled function can contain."""

import ast
import hashlib
import inspect
import sys
from functools import cache

_PACKAGE = __name__.partition(".")[0]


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
