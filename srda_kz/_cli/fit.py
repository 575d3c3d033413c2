"""`srda-kz fit`."""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path

from srda_kz import KernelSRDA, LassoSRDA, SRDAKaczmarz
from srda_kz._cli.arguments import (
    add_kernel,
    add_labelling,
    add_reading,
    check_output,
    collect,
    count,
    penalty,
    seed,
)
from srda_kz._extras import import_extra
from srda_kz._files import ReadOptions
from srda_kz._tabular import summary
from srda_kz._tabular.analysis import analyse
from srda_kz._tabular.model import Estimator
from srda_kz._tabular.storage import save

ABOUT = "fit a model to a file, say how well it predicts, and keep it"
EXAMPLES = """\
srda-kz fit plants.xlsx --target species --model plants.model --report plants.html
srda-kz fit trials.csv --target last --groups subject --drop date,notes
srda-kz fit spectra.csv --target origin --groups-by-stem scan
srda-kz fit genes.tsv --labels samples.csv --target tumour --select 30
srda-kz fit train.csv --target label --test test.csv --kernel rbf --json"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help="text, a workbook, SPSS, Stata, SAS, R, ARFF, .ts, Parquet, .npz, .mat or LIBSVM",
    )
    add = parser.add_argument_group("reading FILE").add_argument
    add_labelling(add)
    add_reading(add)
    add = parser.add_argument_group("the model").add_argument
    add_kernel(add, "a rule that is not linear, by KernelSRDA")
    add("--select", type=_count_or_auto, metavar="N", help="use only N features, or auto")
    add("--alpha", type=penalty, default="auto", help="the penalty (default: auto)")
    add("--test", type=Path, metavar="FILE", help="score on this file, not by cross-validation")
    add("--seed", type=seed, default=0, metavar="N", help="of the folds (default: 0)")
    add = parser.add_argument_group("results").add_argument
    add("--model", type=Path, metavar="OUT", help="save the model, for predict and transform")
    add("--report", type=Path, metavar="OUT.html", help="write a report with pictures")
    add("--json", action="store_true", help="print one JSON object in place of the tables")


def run(args: argparse.Namespace) -> None:
    estimator, inputs = _estimator(args), [args.file, args.labels, args.test]
    check_output(args.model, "--model", inputs)
    check_output(args.report, "--report", [*inputs, args.model])
    if args.report:
        import_extra("matplotlib", "plot")
    options = replace(collect(ReadOptions, args), encode=True, impute=True)
    analysis = analyse(args.file, options, estimator, args.test, args.seed)

    if args.model:
        save(analysis.model, args.model)
    text = json.dumps(summary.as_json(analysis)) if args.json else summary.as_text(analysis)
    print(text, flush=True)
    if args.report:
        from srda_kz._tabular.report import write_report

        write_report(analysis, args.command_line, args.report)
    for path in filter(None, (args.model, args.report)):
        print(f"Wrote {path}", file=sys.stderr)


def _estimator(args: argparse.Namespace) -> Estimator:
    shared = {"alpha": args.alpha, "random_state": args.seed}
    if args.kernel or args.landmarks:
        if args.select:
            raise ValueError("--select chooses features for a linear rule, so not with --kernel")
        return KernelSRDA(kernel=args.kernel or "rbf", n_landmarks=args.landmarks, **shared)
    return LassoSRDA(args.select, **shared) if args.select else SRDAKaczmarz(**shared)


def _count_or_auto(text: str) -> int | str:
    return "auto" if text.lower() == "auto" else count(text)
