"""The map of regimes: how each automatic choice fares on invented problems of every shape.

`problems.py` invents them, `choices.py` fits the contenders, and ``python -m experiments.regimes``
prints the tables. `rows.py` is a second axis, for weights, copies, groups and tiny classes.
A change to a rule of thumb is judged here.
"""
