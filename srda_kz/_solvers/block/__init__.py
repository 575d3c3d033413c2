"""The solver `block`: projections on a whole family of the augmented system's equations.

Start with `family`, which turns such a projection into a solve with a Gram matrix. `forms` has the
four ways to make or approximate that solve, and `method` runs the ones that the cost model plans.
`rank` checks null spaces.
"""
