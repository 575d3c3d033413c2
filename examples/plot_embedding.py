"""
What does the embedding look like?
==================================

With ten classes, ``transform`` reduces each row to nine numbers, ordered by how well they separate
the classes. This example fits scikit-learn's 8 × 8 digits, and draws the first two of those numbers
for images that the model has not seen.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from srda_kz import SRDAKaczmarz
from srda_kz.plotting import DirectionsDisplay, EmbeddingDisplay

X, X_test, y, y_test = train_test_split(*load_digits(return_X_y=True), random_state=0)
model = SRDAKaczmarz(alpha="auto").fit(X, y)
print(f"Test accuracy: {model.score(X_test, y_test):.3f}")

figure, (left, right) = plt.subplots(
    1, 2, figsize=(9, 4.6), width_ratios=(3, 2), layout="constrained"
)
EmbeddingDisplay.from_estimator(model, X_test, y_test, ax=left)
DirectionsDisplay.from_estimator(model, image_shape=(8, 8), ax=right)
left.set_title("Test images on the first two directions")
right.set_title("The nine directions")
plt.show()

# %%
# Classes that overlap on the left may be apart on the other seven directions, and ``predict`` uses
# all nine. Each direction has one weight for each pixel, so it can be drawn as an image. Red pixels
# raise that coordinate of the embedding, and blue ones lower it.
