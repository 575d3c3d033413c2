"""`srda-kz benchmark`, and `srda-kz fetch`, which downloads the data sets that it knows by name."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import load_digits
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import RidgeClassifier, RidgeClassifierCV
from sklearn.svm import SVC

from srda_kz import KernelSRDA, SRDAKaczmarz, datasets
from srda_kz._cli.arguments import (
    Command,
    add_kernel,
    add_labelling,
    add_reading,
    collect,
    count,
    jobs,
    penalty,
    seed,
    share,
    some_of,
    tolerance,
)
from srda_kz._cli.benchmark.protocol import Method, Protocol, measure_all
from srda_kz._cli.benchmark.results import WRITERS, Report, format_table, introduce, save_figures
from srda_kz._cli.file_data import LabelledData, ReadOptions, refuse_options
from srda_kz._cli.reading import read_file
from srda_kz._cli.writing import check_output, make_folder, show
from srda_kz._common import import_extra
from srda_kz._solvers import SOLVERS

_ABOUT = "compare the solvers with scikit-learn's LDA and RidgeClassifier"
_EXAMPLES = """\
srda-kz benchmark
srda-kz benchmark mnist --split own --kernel rbf --plot pictures
srda-kz benchmark wine.csv --target quality --scale standard --output wine.json"""
_PEERS = ("lda", "ridge", "svc")
_PARAMETERS = ("alpha", "sample_ratio", "stop", "tol", "max_iter", "n_jobs")
# Each is loaded by the function of `datasets` that has this name after "fetch_".
_DOWNLOADS = ("mnist", "fashion_mnist", "usps", "isolet", "cifar10")
_NAMES = ("digits", *_DOWNLOADS)
_ARCHIVES = (".tar", ".tar.gz", ".tgz")


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="?",
        default="digits",
        type=_canonical_name,
        metavar="NAME|FILE",
        help=f"one of {', '.join(_NAMES)} (default: digits); any file that fit reads; "
        "or the folder or archive of YouTube Faces",
    )
    _add_data_home(parser.add_argument)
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


def _run(args: argparse.Namespace) -> None:
    _prepare_outputs(args)
    data = _load(args.source, collect(ReadOptions, args), args.data_home)
    protocol = collect(Protocol, args)
    show(introduce(args.source, data, protocol) + "\n")

    parameters = {name: getattr(args, name) for name in _PARAMETERS}
    parameters["alpha"] = 1.0 if args.alpha is None else args.alpha
    outcomes = measure_all(data, _methods(args, parameters), protocol)
    show(format_table(outcomes))

    report = Report(args.source, data, protocol, parameters, outcomes)
    if args.output:
        WRITERS[args.output.suffix.lower()](report, args.output)
        show(f"Wrote {args.output}")
    if args.plot and any(outcome.fits for outcome in outcomes):
        for path in save_figures(report, args.plot):
            show(f"Wrote {path}")
    for outcome in outcomes:
        if outcome.failure and not outcome.method.is_peer:
            raise ValueError(f"{outcome.method.name} was not fitted: {outcome.failure}")


def _methods(args: argparse.Namespace, parameters: dict[str, Any]) -> list[Method]:
    """Each solver with these `SRDAKaczmarz` parameters, then the peers, then any further rows."""
    # The paper's solver takes minutes on large data, so only the digits get it unasked.
    solvers = args.solvers or (["auto", "srak"] if args.source == "digits" else ["auto"])
    methods = [Method(f"SRDA {name}", SRDAKaczmarz(solver=name, **parameters)) for name in solvers]
    alpha = parameters["alpha"]
    ridge = RidgeClassifierCV() if alpha == "auto" else RidgeClassifier(alpha=alpha)
    peers = {
        "lda": Method("LDA", LinearDiscriminantAnalysis()),
        "ridge": Method(type(ridge).__name__, ridge),
        "svc": Method("SVC", SVC(C=10)),
    }
    methods += [peers[name] for name in args.peers if name != "none"]
    if args.alpha is None:
        alpha = "auto"
        methods.append(Method("SRDA alpha=auto", SRDAKaczmarz(alpha, n_jobs=args.n_jobs)))
    if args.kernel or args.landmarks:
        kernel = args.kernel or "rbf"
        model = KernelSRDA(alpha, kernel=kernel, n_landmarks=args.landmarks, n_jobs=args.n_jobs)
        methods.append(Method(f"KernelSRDA {kernel}", model))
    return methods


def _prepare_outputs(args: argparse.Namespace) -> None:
    """Find out now, not after the fits, that their results cannot be saved."""
    if args.output:
        if args.output.suffix.lower() not in WRITERS or args.output.is_dir():
            raise ValueError(f"--output {args.output} must be a .csv or .json file")
        check_output(args.output, "--output", [Path(args.source).expanduser(), args.labels])
    if args.plot:
        import_extra("matplotlib", "plot")
        make_folder(args.plot, "--plot")


def _add_data_home(add: Callable[..., object]) -> None:
    add(
        "--data-home",
        type=Path,
        metavar="DIR",
        help="where data sets are kept (default: SRDA_KZ_DATA, else your cache folder)",
    )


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
        type=some_of((*_PEERS, "none")),
        default=_PEERS[:2],
        metavar="A,B",
        help=f"of {', '.join(_PEERS)} (default: lda,ridge), or none",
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


def _add_fetch_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "names",
        nargs="+",
        type=_canonical_name,
        choices=_DOWNLOADS,
        metavar="NAME",
        help=", ".join(_DOWNLOADS),
    )
    _add_data_home(parser.add_argument)


def _run_fetch(args: argparse.Namespace) -> None:
    for name in args.names:
        bunch = getattr(datasets, f"fetch_{name}")(data_home=args.data_home)
        show(f"{name} is ready: {len(bunch.target)} rows, {bunch.data.shape[1]} features")


def _canonical_name(name: str) -> str:
    """Accept the usual spellings of a known set, such as CIFAR-10; leave other names alone."""
    spellings = {known.replace("_", ""): known for known in _NAMES}
    return spellings.get(name.lower().replace("-", "").replace("_", ""), name)


def _load(source: str, options: ReadOptions, data_home: Path | None) -> LabelledData:
    """Load a known set, the YouTube Faces folder or archive, or a user's file."""
    if source in _NAMES:
        refuse_options(options, f"the data set {source}")
        return _digits() if source == "digits" else _both_parts(source, data_home)
    path = Path(source).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{source} is neither a file nor one of {', '.join(_NAMES)}")
    if path.is_dir() or path.name.lower().endswith(_ARCHIVES):
        refuse_options(options, "a folder or archive of faces")
        faces: Any = datasets.load_youtube_faces(path, data_home=data_home)
        return LabelledData.from_labels(
            faces.data,
            faces.target,
            names=faces.target_names,
            groups=faces.groups,
            image_shape=faces.image_shape,
            notes=[f"Source: {faces.citation}"],
        )
    return read_file(path, options)


def _digits() -> LabelledData:
    digits = load_digits()
    return LabelledData.from_labels(digits.data / 16, digits.target, image_shape=(8, 8))


def _both_parts(name: str, data_home: Path | None) -> LabelledData:
    fetch = getattr(datasets, f"fetch_{name}")
    # A warning that the copy is not the published set belongs with the results.
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        train, test = (fetch(subset=part, data_home=data_home) for part in ("train", "test"))
    return LabelledData.from_labels(
        np.concatenate([train.data, test.data]),
        np.concatenate([train.target, test.target]),
        names=train.target_names,
        is_test=np.repeat([False, True], [len(train.target), len(test.target)]),
        image_shape=train.image_shape,
        notes=[f"Source: {train.citation}", *(str(warning.message) for warning in caught)],
    )


BENCHMARK = Command("benchmark", _ABOUT, _EXAMPLES, _add_arguments, _run)
FETCH = Command(
    "fetch",
    "download data sets into the data home",
    "srda-kz fetch mnist usps",
    _add_fetch_arguments,
    _run_fetch,
)
