"""The command line that the experiments share."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from experiments.paper.published import METHODS, RUNS


def make_parser(description: str | None, cases: Sequence[Any] = ()) -> ArgumentParser:
    parser = ArgumentParser(description=description, formatter_class=RawDescriptionHelpFormatter)
    parser.add_argument("--full", action="store_true", help="all the paper's cases, ten runs each")
    parser.add_argument("--runs", type=_positive, help="the number of runs to average")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--output", type=Path, default=Path("results"), help="folder for the CSV")
    if cases:
        parser.add_argument("--cases", nargs="+", choices=cases, type=type(cases[0]))
        parser.set_defaults(all_cases=cases)
    return parser


def parse(
    parser: ArgumentParser,
    argv: Sequence[str] | None,
    quick_runs: int,
    quick_cases: Sequence[Any] = (),
) -> Namespace:
    """The arguments, with `runs` and `cases` filled in according to `--full`."""
    arguments = parser.parse_args(argv)
    if arguments.runs is None:
        arguments.runs = RUNS if arguments.full else quick_runs
    if quick_cases and arguments.cases is None:
        arguments.cases = arguments.all_cases if arguments.full else quick_cases
    return arguments


def _positive(text: str) -> int:
    if int(text) < 1:
        raise ArgumentTypeError(f"must be at least 1; got {text}")
    return int(text)
