"""The `srda-kz` command."""

import argparse
import io
import math
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

from srda_kz import __version__
from srda_kz._benchmark.figures import save_figures
from srda_kz._benchmark.methods import PEERS, choose_methods
from srda_kz._benchmark.protocol import Protocol, one_line, run
from srda_kz._benchmark.report import WRITERS, Report, format_table, introduce
from srda_kz._benchmark.sources import FETCHERS, NAMES, canonical_name, load
from srda_kz._extras import import_extra
from srda_kz._files import ReadOptions
from srda_kz._solvers import SOLVERS

_PARAMETERS = ("alpha", "sample_ratio", "stop", "tol", "max_iter", "n_jobs")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A column's name must not end the run on a terminal that cannot show it.
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:] if argv is None else argv
    args = _parser().parse_args(arguments or ["benchmark"])
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain("warning", message)
            args.command(args)
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, ImportError, MemoryError) as error:
        _complain("error", error)
        return 1
    except KeyboardInterrupt:
        print("srda-kz: interrupted", file=sys.stderr)
        return 130
    return 0


def _complain(kind: str, problem: object) -> None:
    print(f"srda-kz: {kind}: {one_line(problem)}", file=sys.stderr)


def _benchmark(args: argparse.Namespace) -> None:
    _prepare_outputs(args)
    data = load(args.source, _collect(ReadOptions, args), args.data_home)
    protocol = _collect(Protocol, args)
    print(introduce(args.source, data, protocol), end="\n\n", flush=True)

    # The paper's solver takes minutes on large data, so only the digits get it unasked.
    solvers = args.solvers or (["auto", "srak"] if args.source == "digits" else ["auto"])
    parameters = {name: getattr(args, name) for name in _PARAMETERS}
    peers = [peer for peer in args.peers if peer != "none"]
    outcomes = run(data, choose_methods(solvers, peers, parameters), protocol)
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


def _fetch(args: argparse.Namespace) -> None:
    for name in args.names:
        bunch = FETCHERS[name](data_home=args.data_home)
        print(f"{name} is ready: {len(bunch.target)} rows, {bunch.data.shape[1]} features")


def _prepare_outputs(args: argparse.Namespace) -> None:
    """Find out now, not after the fits, that their results cannot be saved."""
    if args.output:
        if args.output.suffix.lower() not in WRITERS or args.output.is_dir():
            raise ValueError(f"--output {args.output} must be a .csv or .json file")
        source = Path(args.source).expanduser()
        if args.output.exists() and source.exists() and args.output.samefile(source):
            raise ValueError(f"--output {args.output} would overwrite the data")
        _make_folder(args.output.parent, "--output")
    if args.plot:
        import_extra("matplotlib", "plot")
        _make_folder(args.plot, "--plot")


def _make_folder(folder: Path, flag: str) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(f"{flag}: cannot make the folder {folder}: {error.strerror}") from error
    if not os.access(folder, os.W_OK):
        raise OSError(f"{flag}: cannot write in the folder {folder}")


def _collect(kind: Any, args: argparse.Namespace) -> Any:
    """Fill a dataclass from the options that its fields are named after."""
    return kind(**{field.name: getattr(args, field.name) for field in fields(kind)})


class _Parser(argparse.ArgumentParser):
    """A parser with one-line errors, and no abbreviations for a later flag to break."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(allow_abbrev=False, **kwargs)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"srda-kz: error: {one_line(message)} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="srda-kz",
        description="Discriminant analysis on Kaczmarz solvers. "
        "With no command, benchmark the bundled digits.",
    )
    parser.add_argument("--version", action="version", version=f"srda-kz {__version__}")
    commands = parser.add_subparsers(required=True)

    about = "compare the solvers with scikit-learn's LDA and RidgeClassifier"
    benchmark = commands.add_parser("benchmark", help=about, description=about)
    benchmark.set_defaults(command=_benchmark)
    benchmark.add_argument(
        "source",
        nargs="?",
        default="digits",
        type=canonical_name,
        metavar="NAME|FILE",
        help=f"one of {', '.join(NAMES)} (default: digits); an .npz, .mat, LIBSVM, Parquet, "
        "CSV or TSV file; or the folder or archive of YouTube Faces",
    )
    _add_protocol(benchmark.add_argument_group("protocol").add_argument)
    _add_methods(benchmark.add_argument_group("methods").add_argument)
    _add_reading(benchmark.add_argument_group("reading a FILE").add_argument)
    add = benchmark.add_argument_group("results").add_argument
    add("--output", type=Path, metavar="FILE", help="write every fit to a .csv or .json file")
    add("--plot", type=Path, metavar="DIR", help="save pictures in this folder")

    about = "download data sets into the data home"
    fetch = commands.add_parser("fetch", help=about, description=about)
    fetch.set_defaults(command=_fetch)
    fetch.add_argument(
        "names",
        nargs="+",
        type=canonical_name,
        choices=FETCHERS,
        metavar="NAME",
        help=", ".join(FETCHERS),
    )
    for command in (benchmark, fetch):
        command.add_argument(
            "--data-home",
            type=Path,
            metavar="DIR",
            help="where data sets are kept (default: SRDA_KZ_DATA, else your cache folder)",
        )
    return parser


def _add_protocol(add: Callable[..., object]) -> None:
    add(
        "--split",
        choices=("random", "own"),
        default=Protocol.split,
        help="train on a random 70%% (default), or on the data's own training part",
    )
    add("--repeats", type=_count, default=Protocol.repeats, metavar="N", help="default: 3")
    add("--seed", type=_seed, default=Protocol.seed, metavar="N", help="of the first repeat")
    add("--scale", choices=("standard", "tfidf"), help="scaling, learnt on the training rows")


def _add_methods(add: Callable[..., object]) -> None:
    solvers = ("auto", *SOLVERS)
    add(
        "--solvers",
        type=_some_of(solvers),
        metavar="A,B",
        help=f"of {', '.join(solvers)} (default: auto, and srak too on the digits)",
    )
    add(
        "--peers",
        type=_some_of((*PEERS, "none")),
        default=PEERS,
        metavar="A,B",
        help=f"of {', '.join(PEERS)} (default: both), or none",
    )
    add("--alpha", type=_penalty, default=1.0, help="ridge penalty, the peer's too (default: 1)")
    add("--sample-ratio", type=_share, metavar="R", help="as in SRDAKaczmarz, like those below")
    add("--stop", choices=("residual", "lise"), default="residual", help="stopping rule")
    add("--tol", type=_tolerance, help="tolerance of the stopping rule")
    add("--max-iter", type=_count, metavar="N", help="most steps")
    add("--n-jobs", type=_jobs, metavar="N", help="threads; -1 for every core")


def _add_reading(add: Callable[..., object]) -> None:
    add("--target", metavar="COLUMN", help="the column or array of labels")
    add("--groups", metavar="COLUMN", help="rows that share its value stay on one side of a split")
    add("--drop", action="append", default=[], metavar="COLUMN", help="leave out; may be repeated")
    add("--no-header", action="store_true", help="the columns have no names: call them 1, 2, ...")
    add("--encoding", help="such as cp1252 (default: a byte-order mark's, else UTF-8)")
    add("--decimal", choices=(".", ","), metavar="MARK", help=". or , (default: as the cells show)")


def _some_of(choices: Sequence[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        names = [name.strip().lower() for name in text.split(",")]
        for name in names:
            if name not in choices:
                raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(choices)}")
        return list(dict.fromkeys(names))

    return parse


def _number(kind: type, is_valid: Callable[[Any], bool], wanted: str) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            if is_valid(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")

    return parse


_count = _number(int, lambda value: value > 0, "a whole number above 0")
_seed = _number(int, lambda value: 0 <= value < 2**31, "a whole number from 0 to 2147483647")
_jobs = _number(int, lambda value: value != 0, "a whole number other than 0")
_penalty = _number(float, lambda value: 0 <= value < math.inf, "a number of 0 or more")
_tolerance = _number(float, lambda value: 0 < value < math.inf, "a number above 0")
_share = _number(float, lambda value: 0 < value <= 1, "a number above 0 and at most 1")
