"""
Can I add classes to a network without retraining it?
=====================================================

A pretrained network turns images into features, and ``IncrementalSRDA`` learns classes from those
one at a time, without storing any image. This example needs ``pip install timm``, and downloads a
ResNet-18 and CIFAR-10, so it is not run when the site is built.
"""

import matplotlib.pyplot as plt
import numpy as np
import timm
import torch

from srda_kz import IncrementalSRDA
from srda_kz.datasets import fetch_cifar10

network = timm.create_model("resnet18.a1_in1k", pretrained=True, num_classes=0).eval()
mean, std = (torch.tensor(network.pretrained_cfg[key]).view(3, 1, 1) for key in ["mean", "std"])


@torch.inference_mode()
def features(rows):
    """The network's 512 features for each row of CIFAR-10."""
    images = torch.tensor(rows).view(-1, 32, 32, 3).permute(0, 3, 1, 2) / 255
    batches = ((images - mean) / std).split(50)
    enlarged = (torch.nn.functional.interpolate(b, size=128, mode="bilinear") for b in batches)
    return np.vstack([network(batch).numpy() for batch in enlarged])


train, test = fetch_cifar10(subset="train"), fetch_cifar10(subset="test")
X_test, y_test = features(test.data[:1000]), test.target[:1000]

model, accuracies = IncrementalSRDA(alpha="auto"), []
for label in range(10):
    rows = np.flatnonzero(train.target == label)[:100]
    model.partial_fit(features(train.data[rows]), train.target[rows])
    if label > 0:
        seen = y_test <= label
        accuracies.append(model.score(X_test[seen], y_test[seen]))
print(f"Test accuracy on all ten classes: {accuracies[-1]:.3f}")

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
ax.plot(train.target_names[1:], accuracies, marker="o")
ax.set(xlabel="Latest class", ylabel="Test accuracy on the classes so far")
ax.tick_params(axis="x", rotation=45)
plt.show()
