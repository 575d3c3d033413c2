"""Type aliases."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Data: TypeAlias = Any
"""Rows of samples: a NumPy, SciPy sparse or Dask array, or what scikit-learn turns into one."""
