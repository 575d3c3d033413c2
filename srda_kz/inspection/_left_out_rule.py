"""The Gaussian rule of a model without some rows, from the residuals of the model with them.

LDA can be stated in terms of the regression of the class indicators E (Hastie, Tibshirani and Buja,
JASA 89, 1994). Let p be a row's predicted indicators, and ``C = EᵀNE`` the scatter of the
residuals. Up to a constant, the row's squared distance to class c, over the total weight, is

    (p − e_c)ᵀ C⁺ (p − e_c) − 1 / n_c.

Leaving out the rows g changes p, and takes a term of low rank off C. Choose coordinates in which C
is the identity. Let t_c be e_c in them, and B the residuals of g. For a row i of g in class a,
Woodbury's identity turns the first term into

    ‖t_a − t_c‖² + uᵀ S⁻¹ u,   where   u = B (t_a − t_c) − e_i / √w_i   and   S = N_gg − BBᵀ.
"""

import numpy as np

from srda_kz._common import Array
from srda_kz._tuning.hat import ENTRY_ROUNDING, Hat

# With less than this share of its variance left, a direction of the refit has lost half its digits.
_MIN_VARIANCE_LEFT = 1e-7


class LeftOutRule:
    """At one alpha, for `codes` of shape (n_labellings, n_samples), each with every class."""

    def __init__(self, hat: Hat, codes: Array, class_weights: Array) -> None:
        self.codes, self.class_weights = codes, class_weights
        # The size of the entries by which N's rounding error goes, which is its mean diagonal.
        self.magnitude = max(hat.factors.sum() / len(hat.q), 1e-20) if hat.is_complete else 1.0
        self.is_in_class = np.eye(len(class_weights))[codes]  # (n_labellings, n_samples, n_classes)
        self.sizes = self.is_in_class.sum(axis=1)
        counts = self.sizes * class_weights

        # Indicators of length 1 make the eigenvalues of C shares of the scatter. Weights are
        # constant within a class, so they cancel: √weight / √count is 1 / √size.
        indicators = self.is_in_class / np.sqrt(self.sizes)[:, None, :]
        side_by_side = indicators.swapaxes(0, 1)
        residuals = hat.residuals(side_by_side.reshape(len(side_by_side), -1))[0]
        residuals = residuals.reshape(side_by_side.shape).swapaxes(0, 1)
        # C is singular along the sum of the indicators, in which no two classes differ.
        null = np.sqrt(counts / counts.sum(axis=1, keepdims=True))
        filling = self.magnitude * null[:, :, None] * null[:, None, :]
        C = _transpose(indicators) @ residuals + filling
        self.variances, axes = np.linalg.eigh(C)
        whitening = axes / np.sqrt(self.variances.clip(ENTRY_ROUNDING * self.magnitude))[:, None, :]
        self.centres = whitening / np.sqrt(counts)[:, :, None]  # Row c is t_c.
        self.residuals = residuals @ whitening

    def scores(
        self, rows: Array, blocks: Array, priors: Array | None, covariance_factor: float
    ) -> Array:
        """The log-posteriors, up to a constant, under the model without each row's group.

        `rows` has the shape (n_groups, size), and `blocks` are N's for them. `covariance_factor` is
        as in `Regression`. The result has the shape
        (n_labellings, n_groups, size, n_classes). Terms that are the same for all c are left out.
        """
        is_in_class, S = self.is_in_class[:, rows], self._schur_complements(rows, blocks)
        products = (self.centres @ _transpose(self.centres))[:, None]  # t_a · t_c
        centre_squares = np.diagonal(products, axis1=-2, axis2=-1)[:, :, None]
        distances = centre_squares - 2 * is_in_class @ products

        # These two have the shape of the result. In each group, column c is B t_c and S⁻¹ B t_c.
        along = self.residuals[:, rows] @ _transpose(self.centres)[:, None]
        if rows.shape[1] == 1:
            solved = along / S.clip(ENTRY_ROUNDING * self.magnitude)
        else:
            solved = np.linalg.solve(S, along)
        # The terms of uᵀ S⁻¹ u that have t_c: with itself, with t_a, and with e_i.
        distances += np.sum(along * solved, axis=-2, keepdims=True)
        distances -= 2 * (is_in_class @ _transpose(along)) @ solved
        distances += 2 * solved / np.sqrt(self.class_weights[self.codes[:, rows]])[..., None]

        counts = (self._sizes_left(rows) * self.class_weights)[:, :, None]
        is_known = counts > 0
        distances -= 1 / np.where(is_known, counts, 1)
        with np.errstate(divide="ignore"):
            log_priors = np.log(counts if priors is None else priors * is_known)
        return log_priors - counts.sum(axis=-1, keepdims=True) / covariance_factor * distances / 2

    def is_reliable(self, rows: Array, blocks: Array) -> Array:
        """Whether `scores` has its digits, in shape (n_labellings, n_groups)."""
        least = np.linalg.eigvalsh(self._schur_complements(rows, blocks))[..., 0]
        return np.minimum(least, self.variances[:, :1]) > _MIN_VARIANCE_LEFT * self.magnitude

    def _sizes_left(self, rows: Array) -> Array:
        """Each class's rows outside each group, in shape (n_labellings, n_groups, n_classes)."""
        return self.sizes[:, None] - self.is_in_class[:, rows].sum(axis=2)

    def _schur_complements(self, rows: Array, blocks: Array) -> Array:
        """S, of shape (n_labellings, n_groups, size, size)."""
        B = self.residuals[:, rows]
        # A class that lies wholly in the group makes S singular along its indicator. Every u is
        # orthogonal to that, so any value may be put there.
        vanishing = self.is_in_class[:, rows] * (self._sizes_left(rows) == 0)[:, :, None]
        filling = vanishing @ _transpose(vanishing) + ENTRY_ROUNDING * np.eye(rows.shape[1])
        return blocks - B @ _transpose(B) + self.magnitude * filling


def _transpose(stack: Array) -> Array:
    return stack.swapaxes(-1, -2)
