"""Single rows and columns of a matrix, for compiled code.

A *line* is a row of A or a row of Aᴴ, so the same functions serve rows and columns. `dense` and
`sparse` each implement them; the names below compile to the one that suits their first argument.

- ``dot(lines, i, vectors, r)`` is ``line i · vector r``, with no conjugate.
- ``dots(lines, indices, vectors, which, out)`` sets ``out[p, r] = line indices[p] · vector r``, for
  each r in `which`.
- ``add(lines, i, factor, vectors, r)`` adds ``factor · conj(line i)`` to vector r, and
  ``add_to_array(lines, i, factor, array)`` to a plain array.
- ``entry(lines, j, vectors, r)`` reads entry j of vector r, and
  ``add_entry(lines, j, amount, vectors, r)`` adds to it.
- ``add_products(lines, crossing, i, factor, out, scratch)`` adds ``factor · line j · conj(line i)``
  to each ``out[j]``. `crossing` are the lines of the adjoint, and `scratch` has room for a line.
- ``prefetch_line(lines, i)`` asks for line i from memory, and does not wait for it.

`vectors` always come from the method `pack` of the same lines. A vector may be longer than the
lines, which then meet only its leading entries.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from srda_kz._matrices.jit import by_type
from srda_kz._matrices.lines import dense, sparse
from srda_kz._matrices.lines.dense import DenseLines, DenseVectors
from srda_kz._matrices.lines.sparse import SparseLines, SparseVectors

__all__ = ["DenseLines", "Lines", "SparseLines", "Vectors"]

Lines: TypeAlias = DenseLines | SparseLines
Vectors: TypeAlias = DenseVectors | SparseVectors


def _by_storage(name: str) -> Callable[..., Any]:
    return by_type({DenseLines: getattr(dense, name), SparseLines: getattr(sparse, name)})


dot = _by_storage("dot")
dots = _by_storage("dots")
add = _by_storage("add")
entry = _by_storage("entry")
add_entry = _by_storage("add_entry")
add_to_array = _by_storage("add_to_array")
add_products = _by_storage("add_products")
prefetch_line = _by_storage("prefetch_line")
