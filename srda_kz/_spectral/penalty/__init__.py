"""The penalty of a linear model: a number, ``"auto"``, or scikit-learn's `shrinkage`.

Start with `regress.py`. A penalty is a function from a `TrainingSet` to a `Regression`. To add one
that comes down to an alpha for each feature:

1. Work those out in a module here and call `TrainingSet.regress`, as `shrinkage.py` does.
2. Give it a branch in `SRDAKaczmarz.fit`, which sets `_spread` to its `covariance_factor` and takes
   the rows to calibrate on from `predict_held_out`. `_check_alpha` refuses two penalties at once.
3. Its new parameter needs a migration for saved models; see `FORMAT` in `_discriminant/base.py`.
4. If it is chosen from the labels, `_is_tuned` in `inspection/_permutation.py` must know of it.

A general quadratic penalty is best offered as a change of the features, as in
examples/smooth_weights.py. `PenalisedMatrix` can solve under one, but only with `block`, and
`held_out/` and `inspection/` know nothing of it.
"""
