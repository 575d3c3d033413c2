"""The six methods of Li and Wu's paper, on the augmented system ``[I A; Aᴴ 0][z; x] = [b; 0]``.

Start with `system`, which has the equations and the three moves that all steps are made of, and
then `srak`, which is Algorithm 4 and searches its sample through `farthest`. `rek`, `grak` and
`agrak` are the other algorithms, with their steps numbered as in the paper; the last two keep their
residuals up to date through `greedy`.

Around the steps, `method` builds the system and runs the windows, `run` holds one worker's
iterates and measures LISE, and `scale` derives the default scale of the system.
"""
