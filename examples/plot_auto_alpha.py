"""
Why start from alpha="auto"?
============================

The best penalty depends on the unit of the features and on the shape of the data, so no number
suits every data set. This example compares fixed values of ``alpha`` with ``"auto"`` on the same
images in two units, with seven training images of each digit.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import StratifiedShuffleSplit, cross_val_score

from srda_kz import SRDAKaczmarz

pixels, y = load_digits(return_X_y=True)
problems = {"Pixels from 0 to 1": pixels / 16, "Pixels from 0 to 255": pixels / 16 * 255}
alphas = {
    "Pixels from 0 to 1": np.logspace(-3.5, 3.5, 8),
    "Pixels from 0 to 255": np.logspace(-0.5, 7.5, 9),
}
splits = StratifiedShuffleSplit(5, train_size=70, random_state=0)

figure, axes = plt.subplots(1, 2, figsize=(8, 3.6), sharey=True, layout="constrained")
for ax, (title, X) in zip(axes, problems.items(), strict=True):
    *fixed, auto = (
        cross_val_score(SRDAKaczmarz(alpha), X, y, cv=splits).mean()
        for alpha in [*alphas[title], "auto"]
    )
    ax.semilogx(alphas[title], fixed, marker="o", label="fixed alpha")
    ax.axhline(auto, color="C1", label='alpha="auto"')
    ax.axvline(1, color="0.5", linestyle=":", label="the default, 1")
    ax.set(title=title, xlabel="alpha")
axes[0].set_ylabel("Accuracy on the other rows")
axes[0].legend()
plt.show()

# %%
# Multiplying the pixels by 255 moves the best ``alpha`` by 255², while ``"auto"`` gives the same
# model in both units. Where the columns differ in unit, it can also standardise them, which gives
# each feature a penalty of its own.
