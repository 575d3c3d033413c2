"""Type aliases."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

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
