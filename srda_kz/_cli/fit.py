"""`srda-kz fit`: its flags, and its results for the terminal and as JSON."""

import argparse
import json
import re
import sys
from dataclasses import replace
from pathlib import Path

from srda_kz import KernelSRDA, LassoSRDA, SRDAKaczmarz
from srda_kz._cli.analysis import (
    CONFIDENCE_LEVEL,
    MOST_CLASSES_IN_A_MATRIX,
    Analysis,
    Assessment,
    Settings,
    analyse,
    commonest_confusions,
)
from srda_kz._cli.arguments import (
    Command,
    add_kernel,
    add_labelling,
    add_reading,
    collect,
    count_or_auto,
    gamma,
    penalty,
    seed,
    share,
)
from srda_kz._cli.file_data import ReadOptions
from srda_kz._cli.file_model import Estimator, save
from srda_kz._cli.messages import listing, quoted
from srda_kz._cli.reading import read_file
from srda_kz._cli.report.page import write_report
from srda_kz._cli.writing import check_output, show
from srda_kz._common import import_extra
from srda_kz._presentation import Grid, as_plain

_ABOUT = "fit a model to a file, say how well it predicts, and keep it"
_EXAMPLES = """\
srda-kz fit plants.xlsx --target species --model plants.model --report plants.html
srda-kz fit trials.csv --target last --groups subject --drop date,notes
srda-kz fit spectra.csv --target origin --groups-by-stem scan
srda-kz fit skulls.sav --target sex --alpha 0 --priors equal --report skulls.html
srda-kz fit genes.tsv --labels samples.csv --target tumour --select 30
srda-kz fit train.csv --target label --test test.csv --kernel rbf --json
srda-kz fit large.parquet --target label --margin 0.6 --gamma tune"""

# A kernel model of all rows costs their square, and the command fits six. At this size that starts
# to take tens of seconds on two cores.
_LEAST_ROWS_FOR_A_MARGIN = 10_000
_MOST_SELECTED = 100  # Names on one line.
_LONGEST_HEADING = 30  # Characters of a class's name above a column. Longer ones are numbered.
_MOST_ROUNDING = 0.02  # Of the sum of the priors. Six of 0.17 are within it.


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help="text, a workbook, SPSS, Stata, SAS, R, ARFF, .ts, Parquet, .npz, .mat or LIBSVM",
    )
    add = parser.add_argument_group("reading FILE").add_argument
    add_labelling(add)
    add("--no-groups", action="store_true", help="the rows are independent: seek no replicates")
    add_reading(add)
    add = parser.add_argument_group("the model").add_argument
    add_kernel(add, "a rule that is not linear, by KernelSRDA")
    add(
        "--margin",
        type=share,
        metavar="M",
        help="build the kernel model on only the rows near a boundary, for speed; try 0.6",
    )
    add(
        "--gamma",
        type=gamma,
        metavar="G",
        help="the kernel's gamma: a number, scale (the default), auto or tune",
    )
    add("--select", type=count_or_auto, metavar="N", help="use only N features, or auto")
    add("--alpha", type=penalty, default="auto", help="the penalty (default: auto)")
    add("--priors", metavar="P", help="equal, or as in A=0.2,B=0.8 (default: the classes' shares)")
    add("--standardize", action="store_true", help="scale every column to unit variance first")
    add("--test", type=Path, metavar="FILE", help="score on this file, not by cross-validation")
    add("--seed", type=seed, default=0, metavar="N", help="of the folds (default: 0)")
    add = parser.add_argument_group("results").add_argument
    add("--model", type=Path, metavar="OUT", help="save the model, for predict and transform")
    add("--report", type=Path, metavar="OUT.html", help="write a report with pictures")
    add("--json", action="store_true", help="print one JSON object in place of the tables")


def _run(args: argparse.Namespace) -> None:
    estimator, inputs = _estimator(args), [args.file, args.labels, args.test]
    if args.no_groups and (args.groups or args.groups_by_stem):
        raise ValueError("pass either --no-groups or a column of groups, not both")
    check_output(args.model, "--model", inputs)
    check_output(args.report, "--report", [*inputs, args.model])
    if args.report:
        import_extra("matplotlib", "plot")
    options = replace(collect(ReadOptions, args), encode=True, impute=True)
    data = read_file(args.file, options)
    priors = None if args.priors is None else _priors(args.priors, data.class_names.tolist())
    settings = Settings(estimator, priors, args.standardize, not args.no_groups, args.seed)
    _suggest_margin(estimator, n_rows=len(data.y))
    analysis = analyse(data, args.file, options, settings, args.test)

    if args.model:
        save(analysis.model, args.model)
    show(json.dumps(_as_json(analysis)) if args.json else _as_tables(analysis))
    if args.report:
        write_report(analysis, args.command_line, args.report)
    for path in filter(None, (args.model, args.report)):
        print(f"Wrote {path}", file=sys.stderr)


def _estimator(args: argparse.Namespace) -> Estimator:
    shared = {"alpha": args.alpha, "random_state": args.seed}
    kernel_flags = [name for name in ("kernel", "landmarks", "margin", "gamma") if vars(args)[name]]
    if not kernel_flags:
        return LassoSRDA(args.select, **shared) if args.select else SRDAKaczmarz(**shared)
    if args.select:
        raise ValueError(
            f"--select chooses features for a linear rule, so not with --{kernel_flags[0]}"
        )
    if args.margin and args.landmarks:
        raise ValueError("--margin and --landmarks both choose the model's rows; pass only one")
    if args.gamma and args.kernel in ("linear", "cosine"):
        raise ValueError(f"--gamma does not apply to the {args.kernel} kernel")
    return KernelSRDA(
        kernel=args.kernel or "rbf",
        gamma=args.gamma or "scale",
        margin=args.margin,
        n_landmarks=args.landmarks,
        **shared,
    )


def _priors(text: str, classes: list[str]) -> dict[str, float]:
    """Whole names of classes are tried first, the longest foremost, since they may hold = or ,."""
    if text.strip().lower() == "equal":
        return dict.fromkeys(classes, 1 / len(classes))
    names = "|".join(map(re.escape, sorted(classes, key=len, reverse=True)))
    entry, priors = re.compile(rf"\s*({names}|[^=]*?)\s*=([^,]*),?"), {}
    while text.strip():
        if not (found := entry.match(text)):
            raise ValueError(f"--priors takes equal, or pairs as in A=0.2,B=0.8; not {text!r}")
        name, text = found[1], text[found.end() :]
        if name not in classes:
            raise ValueError(f"--priors: {name!r} is not one of the classes {quoted(classes)}")
        if name in priors:
            raise ValueError(f"--priors names {name!r} twice")
        try:
            priors[name] = float(share(found[2]))
        except argparse.ArgumentTypeError as error:
            raise ValueError(f"--priors, for {name!r}: {error}") from None
    if missing := [name for name in classes if name not in priors]:
        raise ValueError(f"--priors needs a value for every class, and lacks {quoted(missing)}")
    if round(abs(sum(priors.values()) - 1), 9) > _MOST_ROUNDING:
        raise ValueError(f"--priors must add up to 1, not to {sum(priors.values()):g}")
    return priors


def _suggest_margin(estimator: Estimator, n_rows: int) -> None:
    """Say so before a long fit, while the user can still start again at little cost."""
    if not isinstance(estimator, KernelSRDA) or estimator.margin or estimator.n_landmarks:
        return
    if n_rows >= _LEAST_ROWS_FOR_A_MARGIN:
        print(
            f"srda-kz: note: A kernel model of all {n_rows} rows may take long to fit. With "
            "--margin 0.6 it keeps only the rows near a boundary, which is usually much faster.",
            file=sys.stderr,
            flush=True,
        )


def _as_tables(analysis: Analysis) -> str:
    held_out, recalls = analysis.held_out, analysis.held_out.recalls
    lines = [analysis.headline, *analysis.notes]
    if analysis.selected is not None:
        lines.append(f"Selected: {listing(map(repr, analysis.selected), _MOST_SELECTED)}.")
    scores = [
        ["", "model", "commonest class"],
        ["accuracy", f"{held_out.accuracy:.4f}", f"{held_out.baseline:.4f}"],
        ["balanced accuracy", f"{recalls.mean():.4f}", f"{1 / len(recalls):.4f}"],
    ]
    low, high = held_out.interval
    lines += ["", as_plain(f"Held out: {held_out.method}", scores)]
    lines.append(f"{CONFIDENCE_LEVEL:.0%} interval of the accuracy: {low:.2f} to {high:.2f}")
    if len(held_out.classes) <= MOST_CLASSES_IN_A_MATRIX:
        title = "Confusion: true class by row, predicted by column"
        lines += ["", as_plain(title, _confusion_matrix(held_out))]
    else:
        lines += ["", as_plain("Commonest confusions", commonest_confusions(held_out))]
    if weights := _heaviest(analysis):
        rows = ([name, f"{weight:.2f}"] for name, weight in weights.items())
        lines += ["", as_plain("Features that weigh most", [["feature", "relative weight"], *rows])]
    return "\n".join(lines)


def _as_json(analysis: Analysis) -> dict[str, object]:
    held_out, replicates = analysis.held_out, analysis.replicates
    return {
        "n_samples": len(analysis.data.y),
        "features": analysis.features,
        "selected": analysis.selected,
        "classes": analysis.model.classes,
        "held_out": held_out.method,
        "accuracy": held_out.accuracy,
        "interval": held_out.interval,
        "balanced_accuracy": float(held_out.recalls.mean()),
        "baseline": held_out.baseline,
        "replicates": replicates
        and {
            "flag": replicates.flag,
            "n_groups": replicates.n_groups,
            "accuracy": replicates.grouped and replicates.grouped.accuracy,
        },
        "confusion": {"classes": held_out.classes, "counts": held_out.confusion.tolist()},
        "weights": _heaviest(analysis),
        "notes": analysis.notes,
    }


def _confusion_matrix(held_out: Assessment) -> Grid:
    names, counts = held_out.classes, held_out.confusion
    headings = names
    if max(map(len, names)) > _LONGEST_HEADING:
        headings = [str(number) for number in range(1, len(names) + 1)]
        names = [f"{number}. {name}" for number, name in zip(headings, names, strict=True)]
    rows = ([name, *map(str, row)] for name, row in zip(names, counts, strict=True))
    return [["", *headings], *rows]


def _heaviest(analysis: Analysis) -> dict[str, float]:
    names, weights = analysis.model.feature_names, analysis.weights
    return {} if weights is None else {names[j]: float(weights[j]) for j in analysis.heaviest}


FIT = Command("fit", _ABOUT, _EXAMPLES, _add_arguments, _run)
