"""
What if the classes have different spreads?
===========================================

LDA gives all classes one covariance, so its boundaries are straight. Quadratic discriminant
analysis (QDA) gives each class its own, which takes many rows if there are many features. The
embedding has so few columns that QDA can be fitted there.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

from srda_kz import SRDAKaczmarz

rng = np.random.default_rng(0)
centres, spreads = np.array([[0, 0], [2, 0], [1, 2.5]]), np.array([0.3, 1.5, 0.6])


def draw(n_samples):
    """Two informative features, followed by 20 of noise."""
    y = np.arange(n_samples) % 3
    informative = centres[y] + spreads[y, None] * rng.normal(size=(n_samples, 2))
    return np.hstack([informative, rng.normal(size=(n_samples, 20))]), y


(X, y), (X_test, y_test) = draw(900), draw(1500)
model = make_pipeline(SRDAKaczmarz(alpha="auto"), QuadraticDiscriminantAnalysis()).fit(X, y)
linear, quadratic = model[0], model[1]
print(f"The linear rule:      {linear.score(X_test, y_test):.3f}")
print(f"QDA on the embedding: {model.score(X_test, y_test):.3f}")

embedding = linear.transform(X_test)
figure, ax = plt.subplots(figsize=(6, 4.5), layout="constrained")
grid = np.meshgrid(*np.linspace(embedding.min(axis=0), embedding.max(axis=0), 300).T)
regions = quadratic.predict(np.column_stack([axis.ravel() for axis in grid])).reshape(300, 300)
ax.contourf(*grid, regions, levels=[-0.5, 0.5, 1.5, 2.5], colors=["C0", "C1", "C2"], alpha=0.2)
ax.scatter(*embedding.T, c=[f"C{label}" for label in y_test], s=6)
ax.set(title="QDA's regions, and the test rows", xlabel="Direction 1", ylabel="Direction 2")
plt.show()

# %%
# This needs many more rows than features. Otherwise the training rows are tighter in the embedding
# than new rows will be, and QDA should be fitted to the embedding of held-out rows. A difference in
# spread along any other direction is lost; ``KernelSRDA`` can find that too.
