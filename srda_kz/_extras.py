"""Optional dependencies, imported at the moment they are needed."""

import importlib
from types import ModuleType


def import_extra(module: str, extra: str) -> ModuleType:
    """Import `module`, or raise an ImportError that gives the install line of `extra`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, which could not be imported ({error}). Install it with "
            f'pip install "srda-kz[{extra}]", or in a clone with pip install ".[{extra}]".'
        ) from error
