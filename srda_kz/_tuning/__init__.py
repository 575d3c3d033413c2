"""Holding rows out, choosing a setting by them, and calibrating on them, for every estimator.

The steps, and the one home of each:

1. `holding_out.py` decides which rows go out together, from groups, copies and weights.
   `replicates.py` warns of rows that should have been given groups.
2. An `Estimate` predicts the held-out rows: exactly by the hat matrix in `hat.py`, by the mean
   leverage in `generalised.py`, or by Lanczos steps in `lanczos.py`. All that refits goes through
   the loop in `folds.py`.
3. `criterion.py` scores those predictions, and has the rule for the best setting.
4. `calibration.py` fits the probabilities to the same predictions.

Start with `penalty.py`, which takes ``alpha="auto"`` through these steps. `search.py` does so for
the user's own folds and score, and `default_alpha.py` checks a penalty that nobody chose.

Every loss passes through two functions of `criterion.py`: `moments_of` reduces held-out predictions
to a few sums, and `rescaled_error` makes a loss of those. A new criterion replaces that pair, with
1 for no better than a guess. `Curve.of` also reads the sums, and the generalised estimate, which
has no predictions, gets them from `moments_by_leverage`. The tolerances for chance, and the random
blends of responses in `lanczos.py`, assume a mean of squared errors.

A new setting to tune needs a `HeldOut` for each candidate, and a call of `best_setting`.
"""
