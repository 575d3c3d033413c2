"""
Can it classify time series behind ROCKET?
==========================================

ROCKET turns a time series into ten thousand features by random convolutions, and is usually
followed by ``RidgeClassifierCV``, which gets slow with thousands of rows.
``SRDAKaczmarz(alpha="auto")`` can take its place, and adds probabilities and an embedding.

This example needs ``pip install aeon``, so it is not run when the site is built. Its series are the
outlines of leaves. Each is cut into 20 windows, which makes 4000 training rows, and the windows of
one leaf are a group.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
from aeon.datasets import load_classification
from aeon.transformations.collection.convolution_based import MiniRocket
from sklearn.linear_model import RidgeClassifierCV
from sklearn.preprocessing import StandardScaler

from srda_kz import SRDAKaczmarz
from srda_kz.plotting import EmbeddingDisplay


def windows(split):
    series, labels = load_classification("OSULeaf", split=split)
    cut = np.lib.stride_tricks.sliding_window_view(series[:, 0], 332, axis=1)[:, ::5]
    leaves = np.arange(len(series)).repeat(cut.shape[1])
    return cut.reshape(-1, 1, 332), labels[leaves], leaves


(series, y, leaves), (test_series, y_test, _) = windows("train"), windows("test")
rocket, scaler = MiniRocket(random_state=0, n_jobs=-1).fit(series), StandardScaler()
X = scaler.fit_transform(rocket.transform(series))
X_test = scaler.transform(rocket.transform(test_series))

ridge, model = RidgeClassifierCV(np.logspace(-3, 6, 10)), SRDAKaczmarz(alpha="auto")
for classifier, options in (ridge, {}), (model, {"groups": leaves}):
    start = time.perf_counter()
    classifier.fit(X, y, **options)
    seconds, accuracy = time.perf_counter() - start, classifier.score(X_test, y_test)
    print(f"{type(classifier).__name__}: {accuracy:.3f} in {seconds:.1f} s")

EmbeddingDisplay.from_estimator(model, X_test, y_test)
plt.show()
