"""One Kaczmarz sweep over the rows of a sparse matrix, for a group of responses at once."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from srda_kz._common import Array, cached_property
from srda_kz._matrices import SparseMatrix
from srda_kz._matrices.base import read_only, subtract_outer
from srda_kz._matrices.jit import compiled
from srda_kz._matrices.lines import SparseLines
from srda_kz._matrices.simd import (
    CACHE_LINE,
    Lanes,
    aligned_zeros,
    lanes_for,
    load,
    prefetch,
    store,
    zeros,
)

# How many rows ahead `_visit` asks memory for a row's start, and for its entries.
_START_AHEAD, _ENTRIES_AHEAD = 8, 4
_ENTRIES_PER_LINE = CACHE_LINE // 4  # Those of float32 or int32.


class Equations:
    """The rows of ``[σI M][σy; x] = c``, with x = Mᴴy and σ² = alpha, divided by `unit`.

    A complex equation becomes two real ones. They are orthogonal and of equal length, so that
    projecting on one after the other is projecting on the complex equation.

    Attributes
    ----------
    rows : SparseLines
        Those of M, which has the shape (m, n) once it is real.
    squares : array
        The squared norm of each row of M as it was given.
    inverse : array of shape (m,)
        One over the squared norm of each equation, or zero for an empty one.
    """

    def __init__(self, M: SparseMatrix, alpha: float, dtype: DTypeLike, unit: float = 1.0) -> None:
        self.squares = M.H.column_squares / unit**2
        self.is_complex = M.dtype.kind == "c"
        if self.is_complex:
            pairs = sp.kron(M.S.real, np.eye(2), "csr")
            pairs += sp.kron(M.S.imag, [[0, -1], [1, 0]], "csr")
            M = SparseMatrix(sp.csr_array(pairs))
        self.shape, self.alpha, self.dtype = M.shape, alpha / unit**2, np.dtype(dtype)
        self.unit, rows = unit, M.rows()
        self.rows = rows._replace(
            data=read_only(np.divide(rows.data, unit, out=np.empty(len(rows.data), dtype))),
            right=rows.right / unit,
            overlap=rows.overlap / unit**2,
            right_square=rows.right_square / unit**2,
        )
        diagonal = np.repeat(self.squares, 1 + self.is_complex) + self.alpha
        self.inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)

    @cached_property
    def longest_first(self) -> Array:
        return np.argsort(-self.squares, kind="stable")

    def symmetric_sweep(self, c: Array) -> Array:
        """The y that a sweep there and back reaches from zero: Hermitian, and linear in c.

        Long rows go first and last, since their residuals weigh the most.
        """
        order = np.concatenate([self.longest_first, self.longest_first[-2::-1]])
        if self.is_complex:
            order = (2 * order[:, None] + [0, 1]).ravel()
            c = np.stack([c.real, c.imag], axis=1).reshape(-1, c.shape[1])
        sweeper = Sweeper(self, c)
        sweeper.visit(order)
        y = sweeper.y[:, : c.shape[1]]
        return y[0::2] + 1j * y[1::2] if self.is_complex else y


class Sweeper:
    """An iterate of `Equations`. Each row of its arrays holds all responses side by side.

    Row i of the centred matrix is ``Sᵢ − left[i] · right``, where S is sparse and `right` is dense.
    A step along it would touch every entry of x. So x is stored as ``v − t · right``: the step adds
    a multiple of Sᵢ to v, and a number to t. The row's product with x is then

        Sᵢ · v − t · overlap[i] − left[i] · (right · x),    with overlap = S @ right,

    and ``right · x`` is kept up to date beside t, by way of ``right_square = ‖right‖²``.

    Attributes
    ----------
    c, y, residuals : arrays of shape (m, width)
        `width` is the number k of responses, padded to whole vector registers.
    v : array of shape (n, width)
    centring : array of shape (2, width)
        t, and ``right · x``.
    state : array of shape (m + n + 2, width)
        The one array that y, v and `centring` are parts of.
    """

    def __init__(self, equations: Equations, c: Array) -> None:
        (m, n), self.k = equations.shape, c.shape[1]
        self.equations, self.lanes = equations, lanes_for(self.k, equations.dtype)
        width = len(self.lanes)
        self.c, self.residuals = (aligned_zeros(m, width, equations.dtype) for _ in range(2))
        self.c[:, : self.k] = c
        self.state = aligned_zeros(m + n + 2, width, equations.dtype)
        self.y, self.v, self.centring = np.split(self.state, [m, m + n])

    def visit(self, order: Array) -> None:
        """Project on these rows in turn. `residuals` keeps what each had just before."""
        rows, alpha, inverse = self.equations.rows, self.equations.alpha, self.equations.inverse
        unknowns = self.y, self.v, self.centring
        _visit(rows, alpha, inverse, order, self.c, unknowns, self.residuals, self.lanes)

    def place(self, y: Array, x: Array) -> None:
        """Start from y, where x = Mᴴy."""
        self.y[:, : self.k], self.v[:, : self.k] = y, x
        if self.equations.rows.right.size:
            self.centring[1, : self.k] = self.equations.rows.right @ x

    def x(self) -> Array:
        x, right = self.v[:, : self.k].astype(float), self.equations.rows.right
        subtract_outer(x, right, self.centring[0, : self.k])
        return x


@compiled
def _visit(
    rows: SparseLines,
    alpha: float,
    inverse: Array,
    order: Array,
    c: Array,
    unknowns: tuple[Array, Array, Array],
    residuals: Array,
    lanes: Lanes,
) -> None:
    data, indices, indptr, left, _, overlap, right_square = rows
    y, v, centring = unknowns
    t, along_right = load(centring, 0, lanes), load(centring, 1, lanes)
    # Every row adds a little to those two. Summed apart, the little is not lost to rounding.
    t_gain = along_gain = zeros(centring, lanes)

    last = len(order) - 1
    for position, i in enumerate(order):
        # The order is random, so nothing is in the cache unless it has been asked for: where a
        # distant row starts, the entries of a nearer one, and the unknowns of the next.
        prefetch(indptr, order[min(position + _START_AHEAD, last)])
        later = order[min(position + _ENTRIES_AHEAD, last)]
        following = order[min(position + 1, last)]
        for p in range(indptr[later], indptr[later + 1] + _ENTRIES_PER_LINE - 1, _ENTRIES_PER_LINE):
            prefetch(data, p)
            prefetch(indices, p)
        for by_response in (c, y, residuals):
            prefetch(by_response, later)
        for by_row in (inverse, left, overlap):
            prefetch(by_row, later)
        upcoming = indices[indptr[following] : indptr[following + 1]]
        row = slice(indptr[i], indptr[i + 1])
        entries, columns = data[row], indices[row]

        residual = load(c, i, lanes) - alpha * load(y, i, lanes)
        if len(left):
            residual = residual + left[i] * (along_right + along_gain) + overlap[i] * (t + t_gain)
        for p in range(len(entries)):
            residual = residual - entries[p] * load(v, columns[p], lanes)
        store(residuals, i, residual)

        step = inverse[i] * residual
        store(y, i, load(y, i, lanes) + step)
        for p in range(len(entries)):
            store(v, columns[p], load(v, columns[p], lanes) + entries[p] * step)
            if p < len(upcoming):
                prefetch(v, upcoming[p])
        if len(left):
            t_gain = t_gain + left[i] * step
            along_gain = along_gain + (overlap[i] - left[i] * right_square) * step

    store(centring, 0, t + t_gain)
    store(centring, 1, along_right + along_gain)
