"""Type aliases."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Scalar: TypeAlias = Any
"""A float64 or a complex128, whichever the problem has. Compiled code is built for each."""
Data: TypeAlias = Any
"""Rows of samples: a NumPy, SciPy sparse or Dask array, or what scikit-learn turns into one."""
