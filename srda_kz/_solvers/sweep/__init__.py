"""The solver `sweep`, for large sparse data.

Start with `method.py`. `sweeper.py` holds the compiled sweeps.
"""
