"""
How do I reject a row of an unknown class?
==========================================

``predict`` always names one of the known classes. But the embedding has unit variance within the
classes, so a row's distance to the nearest class mean there says how typical it is. This example
trains on the digits 0 to 7, and then meets 8 and 9.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from srda_kz import SRDAKaczmarz

X, y = load_digits(return_X_y=True)
X_unknown = X[y >= 8]
X, X_rest, y, _ = train_test_split(X[y < 8], y[y < 8], train_size=0.5, random_state=0)
X_held_out, X_known = train_test_split(X_rest, train_size=0.5, random_state=0)

model = SRDAKaczmarz(alpha="auto").fit(X, y)


def distance(rows):
    return cdist(model.transform(rows), model.transform(model.means_)).min(axis=1)


# Training rows lie closer to their means than new rows do, so held-out rows set the threshold.
threshold = np.quantile(distance(X_held_out), 0.95)

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for name, rows in [("known digits", X_known), ("unknown digits", X_unknown)]:
    distances = distance(rows)
    label = f"{name}: {np.mean(distances > threshold):.0%} rejected"
    ax.hist(distances, bins=np.linspace(0, 9, 37), alpha=0.6, label=label)
ax.axvline(threshold, color="black", label="threshold")
ax.set(xlabel="Distance to the nearest class mean", ylabel="Test images")
ax.legend()
plt.show()

# %%
# The threshold fixes the share of known rows that are rejected. It promises nothing about unknown
# ones: the embedding keeps only the directions that separate the known classes, and a new class
# can land on an old one.
