"""Each method under its own authors' stopping rule, on Gaussian systems (section 5.1, example 1).

A case is the number of columns n; there are 5000 rows. AGRAK and SRAK stop by LISE. The rules of
the others are tested every n/20 steps, where the paper tests them at each step, so our counts may
be that much higher.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.linalg import norm

from experiments.paper.command import make_parser, parse
from experiments.paper.published import COLUMNS, OWN_RULES, ROWS
from experiments.paper.report import Comparison
from experiments.paper.systems import System, gaussian
from experiments.paper.trials import Trial, run_trial, run_trials

TOL = 1e-4

Rule = Callable[[int, np.ndarray, np.ndarray], bool]


def small_residuals(system: System) -> Rule:
    """REK's rule: both halves of the augmented system nearly hold."""
    A, b, _ = system
    frobenius = norm(A)

    def holds(step: int, x: np.ndarray, z: np.ndarray) -> bool:
        bound = TOL * frobenius * norm(x)
        return norm(A @ x - (b - z)) <= bound and norm(A.T @ z) <= frobenius * bound

    return holds


def small_error(system: System) -> Rule:
    """PREK's rule, which needs the solution."""
    bound = TOL * norm(system.solution) ** 2
    return lambda step, x, z: norm(x - system.solution) ** 2 <= bound


def small_augmented_error(system: System) -> Rule:
    """The rule of GRAK and RGRAK. ‖A x⋆‖ dwarfs ‖x⋆‖, so it holds while x is still far off."""
    A, b, solution = system
    fitted = A @ solution
    bound = TOL * (norm(solution) ** 2 + norm(fitted) ** 2)
    return lambda step, x, z: norm(x - solution) ** 2 + norm(z - (b - fitted)) ** 2 <= bound


RULES = {
    "rek": small_residuals,
    "prek": small_error,
    "grak": small_augmented_error,
    "rgrak": small_augmented_error,
}


def run_to_own_rule(system: System, method: str, seed: int) -> Trial:
    if method not in RULES:
        return run_trial(system, method, seed, tol=TOL)
    window = max(system.A.shape[1] // 20, 1)
    return run_trial(system, method, seed, tol=0, window=window, callback=RULES[method](system))


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse(make_parser(__doc__, COLUMNS), argv, quick_runs=3, quick_cases=COLUMNS[:2])
    table = Comparison(arguments.output / "own_rules.csv")
    for n in arguments.cases:
        systems = (gaussian(ROWS, n, seed) for seed in range(arguments.runs))
        trials = run_trials(systems, arguments.methods, run_to_own_rule)
        table.compare(f"{ROWS}x{n}", trials, OWN_RULES[n])


if __name__ == "__main__":
    main()
