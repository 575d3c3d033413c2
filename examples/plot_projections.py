"""
Why does Kaczmarz's method need the augmented system?
=====================================================

With two unknowns, each equation is a line. A Kaczmarz step moves to the nearest point on one of the
lines. This example takes such steps in plain NumPy, and then lets ``lstsq`` run Algorithm 4 of Li
and Wu on equations that have no common solution.
"""

import matplotlib.pyplot as plt
import numpy as np

from srda_kz import lstsq

angles = np.radians([20, 60, 125])
A = np.column_stack([np.cos(angles), np.sin(angles)])  # Each row has length 1.
solution = np.array([2.0, 1.5])
consistent = A @ solution
# This noise is orthogonal to the columns of A, so it leaves the least-squares solution in place.
inconsistent = consistent + 0.9 * np.cross(*A.T)


def kaczmarz(b, n_steps=18):
    """Project on the equations in turn."""
    path = [np.zeros(2)]
    for step in range(n_steps):
        row, target = A[step % 3], b[step % 3]
        path.append(path[-1] + (target - row @ path[-1]) * row)
    return np.array(path)


def algorithm_4(b):
    path = [np.zeros(2)]
    lstsq(
        A,
        b,
        solver="srak",
        window=1,
        random_state=0,
        callback=lambda n_iter, x, z: path.append(x),
    )
    return np.array(path)


panels = [
    ("Kaczmarz: the lines meet", consistent, kaczmarz),
    ("Kaczmarz: they do not", inconsistent, kaczmarz),
    ("Algorithm 4 on the same lines", inconsistent, algorithm_4),
]
figure, axes = plt.subplots(1, 3, figsize=(9, 3.5), layout="constrained")
for ax, (title, b, method) in zip(axes, panels, strict=True):
    for row, target in zip(A, b, strict=True):
        ax.axline(target * row, slope=-row[0] / row[1], color="0.65", linewidth=1)
    ax.plot(*method(b).T, marker="o", markersize=3, linewidth=1, label="steps from x = 0")
    ax.plot(*solution, "*", color="C3", markersize=12, label="least-squares solution")
    ax.set(title=title, xlim=(-0.3, 3.5), ylim=(-0.5, 3.1), aspect=1, xticks=[], yticks=[])
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
plt.show()

# %%
# When the lines do not meet, plain projections circle the solution for ever. Algorithm 4 also
# estimates the misfit z of each equation. Subtracting z from the right-hand side moves the lines
# until they meet at the least-squares solution.
