"""
Which few features tell the classes apart?
==========================================

``LassoSRDA`` chooses a few features and fits a model to those alone. Here 6 of 500 invented genes
differ between three classes, so the right answer is known.
"""

import matplotlib.pyplot as plt
import numpy as np

from srda_kz import LassoSRDA, SRDAKaczmarz

rng = np.random.default_rng(0)
markers = np.array([40, 110, 205, 290, 380, 455])
means = np.zeros((3, 500))
means[[0, 0, 1, 1, 2, 2], markers] = 1.6


def draw(n_samples):
    y = np.arange(n_samples) % 3
    return means[y] + rng.normal(size=(n_samples, 500)), y


(X, y), (X_test, y_test) = draw(150), draw(1500)
lasso = LassoSRDA(random_state=0).fit(X, y)
print("Markers:", markers)
print("Chosen: ", lasso.get_support(indices=True))

models = {"All features": SRDAKaczmarz(alpha="auto").fit(X, y), "LassoSRDA": lasso}
figure, axes = plt.subplots(2, figsize=(8, 4.5), sharex=True, layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    sizes = np.linalg.norm(model.scalings_, axis=1)
    ax.vlines(np.arange(500), 0, sizes)
    ax.plot(markers, sizes[markers], "o", color="C1", label="true marker")
    ax.set(title=f"{name}: test accuracy {model.score(X_test, y_test):.2f}", ylabel="Weight")
axes[1].set_xlabel("Gene")
figure.legend(*axes[1].get_legend_handles_labels(), loc="outside lower right")
plt.show()

# %%
# Selection helps here because the other 494 genes are pure noise. Where many features each carry a
# little signal, as in most real data, the model of all features is the more accurate one.
#
# The choice has seen every training label. So score a ``LassoSRDA`` on rows that it has not seen,
# or with ``cross_val_score``, which chooses again in each fold.
