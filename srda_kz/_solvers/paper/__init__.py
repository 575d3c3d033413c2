"""The six methods of Li and Wu's paper, on the augmented system ``[I A; Aᴴ 0][z; x] = [b; 0]``.

`system` has the projections that they share, and `method` the loop around them. Each of the other
modules is one algorithm: its random draws, and its steps, numbered as in the paper.
"""
