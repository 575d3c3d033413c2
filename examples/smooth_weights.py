"""
How do I ask for smooth weights on images?
==========================================

The ridge penalty treats the pixels as unrelated features. With only a few images of each class, it
helps to penalise weights that differ between neighbouring pixels, as Deng Cai's spatially smooth
penalty does. That is the same as smoothing the images first, so it needs only a pipeline.
This example downloads MNIST, so it is not run when the site is built.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.fft import dctn, idctn
from sklearn.model_selection import StratifiedShuffleSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from srda_kz import SRDAKaczmarz
from srda_kz.datasets import fetch_mnist
from srda_kz.plotting import DirectionsDisplay


def smooth(X, shape=(28, 28), strength=10.0):
    """Filter each row so that a ridge penalty on the result is ‖w‖² + strength · ‖Lw‖².

    L is the Laplacian of the pixel grid, whose eigenvectors are the basis of the cosine transform.
    """
    down, across = (2 - 2 * np.cos(np.pi * np.arange(size) / size) for size in shape)
    gains = 1 / np.sqrt(1 + strength * np.add.outer(down, across) ** 2)
    frequencies = dctn(X.reshape(-1, *shape), axes=(1, 2), norm="ortho")
    return idctn(gains * frequencies, axes=(1, 2), norm="ortho").reshape(X.shape)


X, y = fetch_mnist(subset="test", return_X_y=True)
X, y = X[:2000] / 255, y[:2000]
plain = SRDAKaczmarz(alpha="auto")
smoothed = make_pipeline(FunctionTransformer(smooth), SRDAKaczmarz(alpha="auto"))

figure, axes = plt.subplots(1, 3, figsize=(9, 3.4), layout="constrained")
sizes = [3, 5, 10, 20]
for name, model in [("plain", plain), ("smooth", smoothed)]:
    splits = [StratifiedShuffleSplit(10, train_size=10 * size, random_state=0) for size in sizes]
    accuracies = [cross_val_score(model, X, y, cv=cv).mean() for cv in splits]
    axes[0].plot(sizes, accuracies, marker="o", label=name)
axes[0].set(xlabel="Training images of each class", ylabel="Test accuracy", xticks=sizes)
axes[0].legend()

plain.fit(X[:100], y[:100])
smoothed.fit(X[:100], y[:100])
# The filter is symmetric, so it also carries the weights back to the raw pixels.
weights = {"Plain": plain.scalings_.T, "Smooth": smooth(smoothed[-1].scalings_.T)}
for ax, (name, directions) in zip(axes[1:], weights.items(), strict=True):
    DirectionsDisplay(directions.reshape(-1, 28, 28)).plot(ax=ax)
    ax.set_title(f"{name} directions")
plt.show()

# %%
# The right ``strength`` depends on the images, and coarse ones can lose by smoothing. Choose it by
# cross-validation, through the transformer's ``kw_args``.
