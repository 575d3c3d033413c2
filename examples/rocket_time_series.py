"""
Can it classify time series behind ROCKET?
==========================================

ROCKET turns a time series into thousands of features by random convolutions, and is usually
followed by ``RidgeClassifierCV``. ``SRDAKaczmarz(alpha="auto")`` can take that place, and adds
probabilities and an embedding. This example needs ``pip install aeon``, for the transform and the
outlines of leaves, so it is not run when the site is built.
"""

import matplotlib.pyplot as plt
import numpy as np
from aeon.datasets import load_osuleaf
from aeon.transformations.collection.convolution_based import MiniRocket
from sklearn.linear_model import RidgeClassifierCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from srda_kz import SRDAKaczmarz
from srda_kz.plotting import EmbeddingDisplay

(series, y), (test_series, y_test) = load_osuleaf(split="train"), load_osuleaf(split="test")
rocket = MiniRocket(random_state=0).fit(series)
X, X_test = rocket.transform(series), rocket.transform(test_series)

ridge = make_pipeline(StandardScaler(), RidgeClassifierCV(np.logspace(-3, 3, 10))).fit(X, y)
model = SRDAKaczmarz(alpha="auto").fit(X, y)
print(f"RidgeClassifierCV: {ridge.score(X_test, y_test):.3f}")
print(f"SRDAKaczmarz:      {model.score(X_test, y_test):.3f}")

EmbeddingDisplay.from_estimator(model, X_test, y_test)
plt.show()
