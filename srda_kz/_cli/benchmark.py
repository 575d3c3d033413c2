"""`srda-kz benchmark`."""

import argparse
from collections.abc import Callable
from pathlib import Path

from srda_kz._benchmark.figures import save_figures
from srda_kz._benchmark.methods import PEERS, choose_methods, kernel_method, tuned_method
from srda_kz._benchmark.protocol import Protocol
from srda_kz._benchmark.protocol import run as run_protocol
from srda_kz._benchmark.report import WRITERS, Report, format_table, introduce
from srda_kz._benchmark.sources import NAMES, canonical_name, load
from srda_kz._cli.arguments import (
    add_data_home,
    add_kernel,
    add_labelling,
    add_reading,
    check_output,
    collect,
    count,
    jobs,
    make_folder,
    penalty,
    seed,
    share,
    some_of,
    tolerance,
)
from srda_kz._common import import_extra
from srda_kz._files import ReadOptions
from srda_kz._solvers import SOLVERS

ABOUT = "compare the solvers with scikit-learn's LDA and RidgeClassifier"
EXAMPLES = """\
srda-kz benchmark
srda-kz benchmark mnist --split own --kernel rbf --plot pictures
srda-kz benchmark wine.csv --target quality --scale standard --output wine.json"""
_PARAMETERS = ("alpha", "sample_ratio", "stop", "tol", "max_iter", "n_jobs")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="?",
        default="digits",
        type=canonical_name,
        metavar="NAME|FILE",
        help=f"one of {', '.join(NAMES)} (default: digits); any file that fit reads; "
        "or the folder or archive of YouTube Faces",
    )
    add_data_home(parser.add_argument)
    _add_protocol(parser.add_argument_group("protocol").add_argument)
    _add_methods(parser.add_argument_group("methods").add_argument)
    add = parser.add_argument_group("reading a FILE").add_argument
    add_labelling(add)
    add_reading(add)
    add(
        "--encode",
        action="store_true",
        help="make features of categories and of numbers with units",
    )
    add("--impute", action="store_true", help="keep rows with gaps, filled from the training rows")
    add = parser.add_argument_group("results").add_argument
    add("--output", type=Path, metavar="FILE", help="write every fit to a .csv or .json file")
    add("--plot", type=Path, metavar="DIR", help="save pictures in this folder")


def run(args: argparse.Namespace) -> None:
    _prepare_outputs(args)
    data = load(args.source, collect(ReadOptions, args), args.data_home)
    protocol = collect(Protocol, args)
    print(introduce(args.source, data, protocol), end="\n\n", flush=True)

    # The paper's solver takes minutes on large data, so only the digits get it unasked.
    solvers = args.solvers or (["auto", "srak"] if args.source == "digits" else ["auto"])
    parameters = {name: getattr(args, name) for name in _PARAMETERS}
    peers = [peer for peer in args.peers if peer != "none"]
    parameters["alpha"] = 1.0 if args.alpha is None else args.alpha
    methods = choose_methods(solvers, peers, parameters)
    if args.alpha is None:
        methods.append(tuned_method(parameters))
    if args.kernel or args.landmarks:
        methods.append(kernel_method(args.kernel or "rbf", args.landmarks, args.alpha, args.n_jobs))
    outcomes = run_protocol(data, methods, protocol)
    print(format_table(outcomes), flush=True)

    report = Report(args.source, data, protocol, parameters, outcomes)
    if args.output:
        WRITERS[args.output.suffix.lower()](report, args.output)
        print(f"Wrote {args.output}")
    if args.plot and any(outcome.fits for outcome in outcomes):
        for path in save_figures(report, args.plot):
            print(f"Wrote {path}")
    for outcome in outcomes:
        if outcome.failure and not outcome.method.is_peer:
            raise ValueError(f"{outcome.method.name} was not fitted: {outcome.failure}")


def _prepare_outputs(args: argparse.Namespace) -> None:
    """Find out now, not after the fits, that their results cannot be saved."""
    if args.output:
        if args.output.suffix.lower() not in WRITERS or args.output.is_dir():
            raise ValueError(f"--output {args.output} must be a .csv or .json file")
        check_output(args.output, "--output", [Path(args.source).expanduser(), args.labels])
    if args.plot:
        import_extra("matplotlib", "plot")
        make_folder(args.plot, "--plot")


def _add_protocol(add: Callable[..., object]) -> None:
    add(
        "--split",
        choices=("random", "own"),
        default=Protocol.split,
        help="train on a random 70%% (default), or on the data's own training part",
    )
    add("--repeats", type=count, default=Protocol.repeats, metavar="N", help="default: 3")
    add("--seed", type=seed, default=Protocol.seed, metavar="N", help="of the first repeat")
    add("--scale", choices=("standard", "tfidf"), help="scaling, learnt on the training rows")


def _add_methods(add: Callable[..., object]) -> None:
    solvers = ("auto", *SOLVERS)
    add(
        "--solvers",
        type=some_of(solvers),
        metavar="A,B",
        help=f"of {', '.join(solvers)} (default: auto, and srak too on the digits)",
    )
    add(
        "--peers",
        type=some_of((*PEERS, "none")),
        default=PEERS[:2],
        metavar="A,B",
        help=f"of {', '.join(PEERS)} (default: lda,ridge), or none",
    )
    add(
        "--alpha",
        type=penalty,
        help="ridge penalty, the peer's too, or auto (default: 1, and auto as one more row)",
    )
    add_kernel(add, "add a row for KernelSRDA with this kernel")
    add("--sample-ratio", type=share, metavar="R", help="as in SRDAKaczmarz, like those below")
    add("--stop", choices=("residual", "lise"), default="residual", help="stopping rule")
    add("--tol", type=tolerance, help="tolerance of the stopping rule")
    add("--max-iter", type=count, metavar="N", help="most steps")
    add("--n-jobs", type=jobs, metavar="N", help="threads; -1 for every core")
