"""
Can the probabilities be believed?
==================================

With more features than rows, the training rows of a class lie much closer together in the embedding
than new rows will. LDA's Gaussian rule measures its confidence on the training rows, so it is too
sure of itself. Calibration measures it on held-out rows, and ``alpha="auto"`` turns that on.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.calibration import CalibrationDisplay
from sklearn.metrics import log_loss

from srda_kz import SRDAKaczmarz

rng = np.random.default_rng(0)
means = rng.normal(scale=0.13, size=(3, 500))


def draw(n_samples):
    y = rng.choice(3, size=n_samples, p=[0.5, 0.3, 0.2])
    return means[y] + rng.normal(size=(n_samples, 500)), y


(X, y), (X_test, y_test) = draw(120), draw(4000)

figure, ax = plt.subplots(figsize=(6, 4.5), layout="constrained")
for name, calibrate in [("calibrate=False", False), ("calibrated", True)]:
    model = SRDAKaczmarz(alpha="auto", calibrate=calibrate).fit(X, y)
    probabilities = model.predict_proba(X_test)
    print(
        f"{name}: accuracy {model.score(X_test, y_test):.2f},",
        f"log-loss {log_loss(y_test, probabilities):.2f}",
    )
    is_class = y_test[:, None] == model.classes_
    CalibrationDisplay.from_predictions(
        is_class.ravel(), probabilities.ravel(), n_bins=8, name=name, ax=ax
    )
ax.set(xlabel="Predicted probability of a class", ylabel="Share of those rows in that class")
plt.show()

# %%
# A probability can be believed if its curve follows the diagonal. Calibration also moves the
# boundaries between the classes, so it can change the accuracy. It never changes ``transform``.
