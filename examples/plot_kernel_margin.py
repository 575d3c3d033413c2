"""
Which rows does a kernel model need?
====================================

``KernelSRDA`` draws curved boundaries. By default it keeps every training row, so its cost grows
with the square of their number. With a ``margin`` it predicts random samples of the rows in turn,
and keeps only those whose own class does not lead by that much.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import make_moons
from sklearn.inspection import DecisionBoundaryDisplay

from srda_kz import KernelSRDA, SRDAKaczmarz

X, y = make_moons(6000, noise=0.2, random_state=0)
X_test, y_test = make_moons(4000, noise=0.2, random_state=1)
models = {
    "Linear": SRDAKaczmarz(alpha="auto"),
    "Kernel, all rows": KernelSRDA(gamma="tune", random_state=0),
    "Kernel, margin=0.6": KernelSRDA(gamma="tune", margin=0.6, random_state=0),
}

figure, axes = plt.subplots(1, 3, figsize=(9, 3.4), layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    model.fit(X, y)
    DecisionBoundaryDisplay.from_estimator(
        model, X, response_method="predict", eps=0.1, cmap="coolwarm", alpha=0.3, ax=ax
    )
    if isinstance(model, KernelSRDA):
        ax.scatter(*model.basis_.T, s=1, color="0.15", linewidths=0)
        ax.set_xlabel(f"{len(model.basis_)} rows kept")
    ax.set(title=f"{name}: {model.score(X_test, y_test):.3f}", xticks=[], yticks=[])
plt.show()

# %%
# The titles give the test accuracy, and the dots are the rows in ``basis_``. The first sample is
# kept whole, which accounts for the dots far from the boundary. The rows that join later lie along
# the boundary, so the saving grows with the size of the data.
