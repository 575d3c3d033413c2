"""The penalty of a linear model: a number, ``"auto"``, or scikit-learn's `shrinkage`.

Start with `regress.py`. A penalty is a function from a `TrainingSet` to a `Regression`. To add one
that comes down to an alpha for each feature, work those out in a module here and call
`TrainingSet.regress`, as `shrinkage.py` does, and choose it in `SRDAKaczmarz.fit`. Its new
parameter needs a migration for saved models; see `FORMAT` in `_discriminant/base.py`. If the
penalty is chosen from the labels, `_is_tuned` in `inspection/_permutation.py` must know of it.
"""
