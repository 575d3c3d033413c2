"""Invented classification problems, one for each cell of the map."""

import math
import zlib
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.stats import norm

N_CLASSES = (2, 5, 20, 50, 200)
ROWS_OVER_FEATURES = (0.01, 0.1, 0.5, 0.9, 1.0, 1.1, 2.0, 10.0)
COVARIANCES = ("white", "decaying", "factors", "units")
SIGNALS = {"weak": 0.6, "strong": 0.9}  # The accuracy aimed at, from chance (0) to perfect (1).
NOISES = ("gaussian", "heavy", "sparse")

_MIN_ROWS, _ROWS_A_CLASS = 100, 5
_MAX_FEATURES = 20_000
_TEST_ROWS = 1000
_POOLED_ROWS = 600  # Small problems are drawn until their training rows add up to this.
_DENSITY = 0.1


@dataclass(frozen=True)
class Regime:
    n_classes: int
    rows_over_features: float
    covariance: str
    signal: str
    is_balanced: bool
    noise: str = "gaussian"

    def __str__(self) -> str:
        balance = "equal" if self.is_balanced else "unequal"
        shape = "{} × {}".format(*self.shape)
        return f"{self.n_classes} {balance} classes, {shape}, {self.covariance}, {self.signal}"

    @property
    def shape(self) -> tuple[int, int]:
        """Tall problems get more rows, so as to keep 30 features."""
        ratio = self.rows_over_features
        n_samples = max(_MIN_ROWS, _ROWS_A_CLASS * self.n_classes, round(30 * ratio))
        return n_samples, round(n_samples / ratio)

    @property
    def n_seeds(self) -> int:
        return math.ceil(_POOLED_ROWS / self.shape[0])

    def draw(self, seed: int) -> tuple[Any, np.ndarray, Any, np.ndarray]:
        """Training rows and labels, then test ones."""
        rng = np.random.default_rng([seed, zlib.crc32(repr(self).encode())])
        (n_samples, n_features), n_classes = self.shape, self.n_classes
        shares = np.ones(n_classes) if self.is_balanced else np.linspace(1, 3, n_classes)
        shares /= shares.sum()
        # The training rows follow the shares as closely as they can.
        y = np.searchsorted(shares.cumsum(), (np.arange(n_samples) + 0.5) / n_samples)
        y = np.concatenate([rng.permutation(y), rng.choice(n_classes, _TEST_ROWS, p=shares)])

        spreads = np.ones(n_features)
        if self.covariance == "decaying":
            spreads = np.arange(1, n_features + 1) ** -0.5
        X = rng.standard_normal((len(y), n_features), np.float32).astype(float)
        if self.noise == "heavy":  # Student's t with three degrees of freedom, of variance 1.
            X /= np.sqrt(rng.chisquare(3, (len(y), 1)))
        X += self._mean_spread() * rng.normal(size=(n_classes, n_features))[y]
        X *= spreads
        if self.covariance == "decaying":
            X = np.fft.fft(X).real + np.fft.fft(X).imag  # A rotation, so that no column is an axis.
        elif self.covariance == "factors":
            X += rng.normal(size=(len(y), 3)) @ rng.normal(size=(3, n_features))
        elif self.covariance == "units":
            X *= 10 ** rng.uniform(-2, 2, n_features)
        if self.noise == "sparse":  # Only each column's largest values are seen.
            X = sp.csr_array(np.maximum(X - np.quantile(X, 1 - _DENSITY, axis=0), 0))
        return X[:n_samples], y[:n_samples], X[n_samples:], y[n_samples:]

    def _mean_spread(self) -> float:
        """The spread of the class means at which the nearest mean has about the aimed accuracy.

        With that spread s, d features and m rows a class, a row's own class leads each other class
        by ``s² d / √(d (s² + 1/m))`` standard deviations of one score.
        """
        n_samples, n_features = self.shape
        lead = _lead_for(self.n_classes, SIGNALS[self.signal])
        c, rows_a_class = lead**2 / n_features, n_samples / self.n_classes
        return math.sqrt((c + math.sqrt(c**2 + 4 * c / rows_a_class)) / 2)


@cache
def _lead_for(n_classes: int, aim: float) -> float:
    """The lead at which one normal score beats n_classes − 1 others as often as aimed."""
    leads, z = np.linspace(0, 8, 801), norm.ppf(np.linspace(0.0005, 0.9995, 1000))
    accuracies = np.mean(norm.cdf(z + leads[:, None]) ** (n_classes - 1), axis=1)
    return float(np.interp(aim + (1 - aim) / n_classes, accuracies, leads))


def regimes(noise: str = "gaussian") -> list[Regime]:
    """Every cell with this noise, but for those too wide to be quick."""
    cells = product(N_CLASSES, ROWS_OVER_FEATURES, COVARIANCES, SIGNALS, (True, False), [noise])
    return [regime for cell in cells if (regime := Regime(*cell)).shape[1] <= _MAX_FEATURES]
