"""The public least-squares function."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from srda_kz._common import Array, Data, RandomState, as_dense, check_nonnegative
from srda_kz._matrices import as_matrix, check_unmasked, norms, to_csr
from srda_kz._matrices.base import check_entries
from srda_kz._matrices.machine import count_threads, require_memory, whole_fit
from srda_kz._matrices.operator import check_operator
from srda_kz._solvers.dispatch import solve
from srda_kz._solvers.problem import Callback, Problem, Request

_ARRAYS_LIKE_X = 8  # About how many arrays of the solution's size a solver holds at once.


@dataclass(frozen=True, eq=False)
class LstsqResult:
    """What `lstsq` returns.

    Attributes
    ----------
    x : ndarray of shape (n,) or (n, k)
        The solution, in float64 or complex128.
    n_iter : int
        The steps taken, by the slowest right-hand side.
    converged : bool
        Whether every right-hand side met the stopping rule.
    residual : float
        ``‖Aᴴ(b − Ax) − αx‖ / ‖Aᴴb‖`` of the worst right-hand side, computed from x.
    solver : str
        The solver that ran; never ``"auto"``.
    history : ndarray of shape (n_records,)
        That residual along the way, ending in `residual`. `block` and `sweep` record their running
        estimate at each step. The other solvers record true values at growing intervals.
    history_steps : ndarray of shape (n_records,)
        The step count at each entry of `history`.
    """

    x: Array
    n_iter: int
    converged: bool
    residual: float
    solver: str
    history: Array
    history_steps: Array


def lstsq(
    A: Data,
    b: ArrayLike,
    *,
    alpha: float = 0.0,
    solver: str = "auto",
    x0: ArrayLike | None = None,
    sample_ratio: float | None = None,
    scale: float | str = "auto",
    stop: str = "residual",
    tol: float | None = None,
    window: int = 400,
    max_iter: int | None = None,
    n_jobs: int | None = None,
    random_state: RandomState = None,
    callback: Callback | None = None,
    verbose: bool = False,
) -> LstsqResult:
    """Minimise ``‖Ax − b‖² + α‖x‖²``. At α = 0, find the minimiser of least norm.

    Parameters
    ----------
    A : array-like, sparse matrix or LinearOperator of shape (m, n)
        Real or complex; tall, wide or rank-deficient. It is not changed. An operator needs
        `matvec` and `rmatvec`, and has no single rows: only `block` solves with it.
    b : array-like of shape (m,) or (m, k)
        One right-hand side, or one a column.
    alpha : float, default=0.0
        The ridge penalty α.
    solver : str, default="auto"
        ``"block"``, ``"sweep"``, one of the paper's ``"srak"``, ``"agrak"``, ``"grak"``,
        ``"rgrak"``, ``"rek"`` and ``"prek"``, or ``"auto"`` for the cheaper of the first two.
    x0 : array-like shaped like x, optional
        A start. If α = 0 and the minimiser is not unique, the result is the one nearest to `x0`;
        but wherever ``Aᴴb = 0``, it is zero.
    sample_ratio : float in (0, 1], optional
        The share of the equations that `srak` samples at each step, or that `block` estimates its
        Gram matrix from. By default each chooses from the shape of A, for the least time.
    scale : "auto" or float, default="auto"
        The paper's six methods work on ``scale · A`` and ``scale · b``, which changes their steps
        but not the solution. 1 is the paper's own system. "auto" derives it from A and `tol`, so
        that the unit of A does not matter; with ``stop="lise"`` it is 1. `block` and `sweep`
        ignore it.
    stop : {"residual", "lise"}, default="residual"
        Stop when ``‖Aᴴ(b − Ax) − αx‖ ≤ tol ‖Aᴴb‖``, or when the iterate moves at most `tol` a
        step over a window. That is the paper's LISE rule, which bounds no error.
    tol : float, optional
        By default 1e-8 for `block` and `sweep`, and 1e-6 for the others.
    window : int, default=400
        The steps between two looks at the paper's methods; the L of LISE. A step of `block` or
        `sweep` passes over all equations, and is a window by itself.
    max_iter : int, optional
        The most steps; by default 5000 for `block` and `sweep`, and 2,000,000 for the others.
    n_jobs : int, optional
        The number of threads; -1 is all cores. None leaves `block` as many as BLAS may use, and
        the other solvers one.
    random_state : int, RandomState or Generator, optional
        Fixes the result: for any `n_jobs` with the paper's methods, and otherwise for a given one.
    callback : callable, optional
        Called as ``callback(n_iter, x, z)`` after each window; z tends to ``b − Ax``. A true result
        ends the run. With a callback, one worker takes all right-hand sides.
    verbose : bool, default=False
        Show a progress bar.

    Returns
    -------
    LstsqResult
        With `x`, `n_iter`, `converged`, `residual`, `solver`, `history` and `history_steps`.

    Warns
    -----
    ConvergenceWarning
        If the run ends short of its stopping rule, unless the callback ended it.

    References
    ----------
    S. Li and G. Wu, "A semi-randomized and augmented Kaczmarz method with simple random sampling
    for large-scale inconsistent linear systems".

    Examples
    --------
    >>> from srda_kz import lstsq
    >>> result = lstsq([[1.0, 0], [2, 0], [0, 1]], [1, 1, 2], solver="srak", random_state=0)
    >>> result.x.round(4), result.converged
    (array([0.6, 2. ]), True)
    """
    alpha = check_nonnegative("alpha", alpha)
    A = _matrix(A)
    m, n = A.shape
    b = _vectors("b", as_dense(b))
    if b.ndim not in (1, 2) or len(b) != m or not b.size:
        raise ValueError(f"b must have shape ({m},) or ({m}, k) to match A; got {b.shape}.")
    shape = (n, *b.shape[1:])
    x0 = None if x0 is None else _vectors("x0", x0)
    if x0 is not None and x0.shape != shape:
        raise ValueError(f"x0 must have the shape of the solution, {shape}; got {x0.shape}.")
    is_complex = any(np.iscomplexobj(array) for array in (A, b, x0) if array is not None)
    dtype = np.dtype(np.complex128 if is_complex else np.float64)
    B = b.reshape(m, -1).astype(dtype, copy=False)
    require_memory(
        _ARRAYS_LIKE_X * n * B.shape[1] * dtype.itemsize,
        f"Solving for {n} unknowns and {B.shape[1]} right-hand sides",
        "Pass fewer right-hand sides at a time, or drop the empty columns of A.",
    )
    if callable(callback) and b.ndim == 1:
        callback = partial(_call_with_vectors, callback)
    request = Request(
        solver=solver,
        sample_ratio=sample_ratio,
        scale=scale,
        stop=stop,
        tol=tol,
        window=window,
        max_iter=max_iter,
        n_jobs=n_jobs,
        random_state=random_state,
        verbose=verbose,
        callback=callback,
        strict=True,
    )

    threads = count_threads(n_jobs)
    with whole_fit():
        matrix = as_matrix(request.arrange(A), dtype, threads)
        with np.errstate(over="ignore", invalid="ignore"):
            rhs = matrix.adjoint_times(B)
            check_entries(A, matrix.column_squares, rhs, "A")
        start = None if x0 is None else x0.reshape(n, -1).astype(dtype)
        targets = partial(np.take, B, axis=1)
        problem = Problem(
            matrix,
            alpha,
            rhs,
            targets,
            np.arange(B.shape[1]),
            start,
            least_norm=True,
            residual_from_misfit=True,
        )
        solution = solve(problem, request, norms(B))
    solution.warn()
    return LstsqResult(
        x=solution.x.reshape(shape),
        n_iter=solution.n_iter,
        converged=solution.converged,
        residual=solution.residual,
        solver=solution.solver,
        history=np.array(list(solution.history.values())),
        history_steps=np.array(list(solution.history)),
    )


def _matrix(A: Data) -> Data:
    if isinstance(A, LinearOperator):
        check_operator(A, "A")
    else:
        A = to_csr(A, "A") if sp.issparse(A) else _numbers("A", A)
    if A.ndim != 2 or 0 in A.shape:
        raise ValueError(f"A must be a matrix with at least one entry; got shape {A.shape}.")
    return A


def _numbers(name: str, values: ArrayLike) -> Array:
    check_unmasked(values, name)
    array = np.asarray(values)
    if array.dtype == object:  # As from a data frame with columns of several types.
        array = np.array(array.tolist())
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must be an array of numbers; got dtype {array.dtype}.")
    return array


def _vectors(name: str, values: ArrayLike) -> Array:
    array = _numbers(name, values)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity.")
    largest = float(np.abs(array).max(initial=0))
    if largest and not 1e-100 < largest < 1e100:
        raise ValueError(
            f"{name} has values near {largest:.0e}, too extreme to square. Rescale it."
        )
    return array


def _call_with_vectors(callback: Callback, step: int, x: Array, z: Array) -> object:
    return callback(step, x[:, 0], z[:, 0])
