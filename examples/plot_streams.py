"""
Can a model learn new classes from a stream?
============================================

``IncrementalSRDA`` keeps only the class means and one scatter matrix. Those determine the model
exactly, so it forgets nothing, even when each batch holds a single new class. A classifier that is
trained by gradient steps forgets the earlier classes in that order.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import SGDClassifier
from sklearn.model_selection import train_test_split

from srda_kz import IncrementalSRDA

X, y = load_digits(return_X_y=True)
X, X_test, y, y_test = train_test_split(X / 16, y, random_state=0)

stream, sgd = IncrementalSRDA(alpha="auto"), SGDClassifier(random_state=0)
accuracies = []
for digit in range(10):
    batch = y == digit
    stream.partial_fit(X[batch], y[batch])  # It need not be told which classes will come.
    sgd.partial_fit(X[batch], y[batch], classes=range(10))
    if digit > 0:
        seen = y_test <= digit
        accuracies.append([model.score(X_test[seen], y_test[seen]) for model in (stream, sgd)])

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
ax.plot(range(2, 11), accuracies, marker="o", label=["IncrementalSRDA", "SGDClassifier"])
ax.set(xlabel="Classes seen", ylabel="Test accuracy on those classes", ylim=(0, 1.05))
ax.legend()
plt.show()

# %%
# The result is the model of one fit to all the rows.

at_once = IncrementalSRDA(alpha="auto").fit(X, y)
print(np.allclose(stream.predict_proba(X_test), at_once.predict_proba(X_test)))
