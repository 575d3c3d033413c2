"""The five experiments of Li and Wu's paper. Run one as ``python -m experiments.paper.NAME``.

NAME is `own_rules`, `lise`, `suitesparse`, `tomography` or `first_response`. One more script,
`convergence`, plots the residual against time. The other modules serve those six.
"""
