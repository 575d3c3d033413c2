"""The six methods of Li and Wu's paper, on the augmented system ``[I A; Aᴴ 0][z; x] = [b; 0]``.

Start with `system`, which has the equations and the three moves that all steps are made of, and
then `srak`, which is Algorithm 4. `rek` has Algorithm 1, and `greedy` Algorithms 2 and 3. Steps are
numbered as in the paper. `method` has all that surrounds them: it builds and scales the system,
runs the windows, and measures LISE.
"""

from collections.abc import Callable

from srda_kz._solvers.paper.greedy import Agrak, Grak, Rgrak
from srda_kz._solvers.paper.rek import Prek, Rek
from srda_kz._solvers.paper.srak import Srak
from srda_kz._solvers.problem import Method, Problem, Request

METHODS: dict[str, Callable[[Problem, Request], Method]] = {
    kind.__name__.lower(): kind for kind in (Srak, Agrak, Grak, Rgrak, Rek, Prek)
}
