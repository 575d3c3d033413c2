"""
How do I classify replicate spectra honestly?
=============================================

Each of 120 invented specimens is measured four times. If one replicate is held out while the others
stay in the training set, the model need only recognise the specimen, and the score says little
about new ones. Passing ``groups`` holds out whole specimens.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter1d

from srda_kz import SRDAKaczmarz
from srda_kz.inspection import leave_one_out, permutation_test

rng = np.random.default_rng(0)
wavelengths = np.linspace(1000, 2500, 600)
band = np.exp(-(((wavelengths - 1700) / 40) ** 2))  # The two classes differ only here.


def measure(n_specimens, n_replicates=4):
    """Spectra, their classes, and the specimen that each came from."""
    classes = np.arange(n_specimens) % 2
    own = gaussian_filter1d(rng.normal(size=(n_specimens, len(wavelengths))), sigma=1.5)
    spectra = own + 0.45 * classes[:, None] * band
    specimen = np.repeat(np.arange(n_specimens), n_replicates)
    noise = rng.normal(scale=0.02, size=(len(specimen), len(wavelengths)))
    return spectra[specimen] + noise, classes[specimen], specimen


X, y, specimen = measure(120)
X_new, y_new, _ = measure(1000)

# %%
# The groups are needed twice. In ``fit`` they make the model choose its penalty and calibrate on
# whole specimens. In ``leave_one_out`` they make the score one of whole specimens. That function
# keeps the penalty that was chosen on all rows. To choose it afresh in each fold, use
# ``cross_val_score`` as in :doc:`the recipe <../recipes>`.

model = SRDAKaczmarz(alpha="auto").fit(X, y, groups=specimen)


def held_out_accuracy(groups):
    posteriors = leave_one_out(model, X, y, groups=groups)
    return np.mean(model.classes_[posteriors.argmax(axis=1)] == y)


accuracies = {
    "One row\nleft out": held_out_accuracy(None),
    "One specimen\nleft out": held_out_accuracy(specimen),
    "1000 new\nspecimens": model.score(X_new, y_new),
}

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for number in range(3):
    left.plot(wavelengths, X[specimen == number].T + 2 * number, color=f"C{number}", linewidth=0.5)
left.set(title="Three specimens, four replicates each", xlabel="Wavelength (nm)", yticks=[])
bars = right.bar(list(accuracies), list(accuracies.values()), color=["C3", "C0", "0.5"])
right.bar_label(bars, fmt="%.2f")
right.set(title="Accuracy", ylim=(0, 1.1))
plt.show()

# %%
# Only the grouped estimate is near the accuracy on new specimens. To test whether it could be
# chance, shuffle the labels of whole specimens.

result = permutation_test(model, X, y, groups=specimen, n_permutations=199, random_state=0)
print(f"Accuracy {result.score:.2f}, p = {result.p_value:.3f}")
