"""What every part of the package uses: names of types, checks of arguments, optional imports."""

import functools
import importlib
import math
import sys
import warnings
from collections.abc import Callable, Collection, Hashable, Mapping
from contextlib import nullcontext
from numbers import Integral, Real
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

T = TypeVar("T")
Array: TypeAlias = NDArray[Any]
Scalar: TypeAlias = Any
"""A float64 or a complex128, whichever the problem has. Compiled code is built for each."""
Data: TypeAlias = Any
"""Rows of samples: a NumPy, SciPy sparse or Dask array, or what scikit-learn turns into one."""
RandomState: TypeAlias = int | np.random.RandomState | np.random.Generator | None
Priors: TypeAlias = ArrayLike | Mapping[Hashable, float] | None
"""Class probabilities, in the order of the classes or by label."""
ClassWeight: TypeAlias = Mapping[Any, float] | str | None
"""A weight for each label, or "balanced"."""

_OWN_FRAMES = ("srda_kz.", "contextlib")  # The second has those of our decorators.


def check_number(name: str, value: object, wanted: str, is_valid: Callable[[float], bool]) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not is_valid(float(value)):
        raise ValueError(f"{name} must be {wanted}; got {value!r}.")
    return float(value)


def check_nonnegative(name: str, value: object) -> float:
    return check_number(name, value, "a finite number, at least 0", lambda x: 0 <= x < math.inf)


def check_share(name: str, value: object) -> float:
    return check_number(name, value, "above 0 and at most 1", lambda x: 0 < x <= 1)


def check_count(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{name} must be an integer, at least 1; got {value!r}.")
    return int(value)


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def check_n_jobs(n_jobs: object) -> int | None:
    if n_jobs is None:
        return None
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}.")
    return int(n_jobs)


def check_random_state(value: object) -> None:
    is_seed = isinstance(value, Integral) and int(value) >= 0
    if not (is_seed or isinstance(value, np.random.RandomState | np.random.Generator | None)):
        raise ValueError(
            "random_state must be None, a non-negative integer, a RandomState or a Generator; "
            f"got {value!r}."
        )


def draw_seed(random_state: RandomState) -> int:
    """One seed for a whole solve. None takes fresh entropy, not NumPy's global generator."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**63 - 1, dtype=np.int64))
    return int(np.random.default_rng(random_state).integers(2**63 - 1))


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into the package, however deep the cause lies."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OWN_FRAMES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def as_dense(values: Data) -> Array:
    return values.toarray() if sp.issparse(values) else np.asanyarray(values)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import `module`, or raise an ImportError that says whether it is missing or broken."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        # Python names what it did not find: the module, a package above it, or something else.
        concerns_module = f"{module}.".startswith(f"{error.name or module}.")
        if not (isinstance(error, ModuleNotFoundError) and concerns_module):
            remedy = "It is installed, but it fails with the packages that are installed beside it."
        elif module == "h5py" and sys.version_info >= (3, 15):
            remedy = f'The extra "{extra}" leaves it out from Python 3.15 on. Try pip install h5py.'
        else:
            remedy = (
                f'Install it with pip install "srda-kz[{extra}]", or in a clone with '
                f'pip install ".[{extra}]".'
            )
        raise ImportError(
            f"This needs {module}, which could not be imported ({error}). {remedy}"
        ) from error


class cached_property(functools.cached_property[T]):
    """Without Python 3.11's one lock for all instances, on which a forked child could hang.

    Later versions have no lock either. Two threads may both compute the value.
    """

    def __init__(self, function: Callable[[Any], T]) -> None:
        super().__init__(function)
        self.lock = nullcontext()
