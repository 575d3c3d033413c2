"""
How do the paper's solvers compare?
===================================

Li and Wu compare six Kaczmarz methods on least-squares problems that have no exact solution.
This is a small version of their first experiment, with their unscaled system (``scale=1``) and
their stopping rule, LISE, which ends a run once the iterate hardly moves.
"""

import matplotlib.pyplot as plt
import numpy as np

from srda_kz import lstsq
from srda_kz.plotting import ConvergenceDisplay

rng = np.random.default_rng(0)
A, solution = rng.normal(size=(1000, 200)), rng.normal(size=200)
noise = rng.normal(size=1000)
noise -= A @ np.linalg.lstsq(A, noise, rcond=None)[0]  # Now no x can fit any of it.
b = A @ solution + noise

settings = {"scale": 1, "stop": "lise", "tol": 1e-4, "random_state": 0}
results = [
    lstsq(A, b, solver=name, **settings) for name in ["rek", "prek", "grak", "rgrak", "agrak"]
]
results.append(lstsq(A, b, solver="srak", sample_ratio=0.05, **settings))

print("solver  steps  relative error")
for result in results:
    error = np.linalg.norm(result.x - solution) / np.linalg.norm(solution)
    print(f"{result.solver:6} {result.n_iter:6}  {error:.1e}")

figure, ax = plt.subplots(figsize=(6.5, 4.2), layout="constrained")
ConvergenceDisplay.from_results(results, ax=ax)
ax.set(xscale="linear", xlim=(0, None))
plt.show()

# %%
# The four greedy methods start faster than ``rek`` and ``prek``, which choose their equations
# without looking at the residuals, and then level off. That floor belongs to the unscaled system,
# and the default ``scale="auto"`` lowers it. ``srak``, the paper's Algorithm 4, keeps up with
# ``agrak`` although it looks at only a twentieth of the equations in each step.
#
# Steps differ in cost, so this is no picture of time. :doc:`/reproduction` has the paper's tables
# at their full size.
