"""Dense rows, centred and weighted as they are read.

Start with `matrix.py`. `gram.py` forms Gram matrices, and `fused.py` takes AᵀAV in one pass.
"""
