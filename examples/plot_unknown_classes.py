"""
How do I reject a row of an unknown class, or enrol that class?
===============================================================

``predict`` always names one of the known classes. ``typicality`` gives the chance that a true
member of each class lies at least as far away. This example trains on the digits 0 to 7, and then
meets 8 and 9.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.metrics.pairwise import cosine_similarity
from sklearn.model_selection import train_test_split

from srda_kz import SRDAKaczmarz, SRDAKaczmarzCV
from srda_kz.inspection import typicality, verification

X, y = load_digits(return_X_y=True)
X_unknown, y_unknown = X[y >= 8], y[y >= 8]
X, X_known, y, _ = train_test_split(X[y < 8], y[y < 8], random_state=0)

model = SRDAKaczmarz(alpha="auto").fit(X, y)

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for name, rows in [("known digits", X_known), ("unknown digits", X_unknown)]:
    p_values = typicality(model, X, y, rows).max(axis=1)
    label = f"{name}: {np.mean(p_values < 0.05):.0%} rejected"
    ax.hist(p_values, bins=np.linspace(0, 1, 21), alpha=0.6, label=label)
ax.axvline(0.05, color="black", label="p = 0.05")
ax.set(xlabel="Typicality for the nearest class", ylabel="Test images")
ax.legend()
plt.show()

# %%
# The level fixes the share of known rows that are rejected. It promises nothing about unknown ones,
# since a new class can land on an old one.
#
# To enrol a class needs no new fit: keep the embedding of one row, and compare others with it by
# their cosine. ``scoring="verification"`` tunes the embedding for classes that it never saw.

model = SRDAKaczmarzCV(scoring="verification").fit(X, y)
print(verification(model, X_unknown, y_unknown))

names, enrolled = np.unique(y_unknown, return_index=True)
others, truth = np.delete(X_unknown, enrolled, axis=0), np.delete(y_unknown, enrolled)
cosines = cosine_similarity(model.transform(others), model.transform(X_unknown[enrolled]))
accuracy = np.mean(names[cosines.argmax(axis=1)] == truth)
print(f"From one image each, {accuracy:.0%} of the other 8s and 9s are told apart.")
