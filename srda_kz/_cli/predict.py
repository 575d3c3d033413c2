"""`srda-kz predict` and `srda-kz transform`: rows in, a piece at a time, and rows of CSV out."""

import argparse
import csv
import sys
from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from srda_kz._cli.arguments import Command, add_id, add_reading, collect
from srda_kz._cli.file_data import ReadOptions
from srda_kz._cli.file_model import FileModel, RangeCheck, load
from srda_kz._cli.messages import counted
from srda_kz._cli.reading import read_new_rows
from srda_kz._cli.writing import check_output, replacing_text, standard_output
from srda_kz._common import Data
from srda_kz._matrices import chunks
from srda_kz._presentation import as_text

_CELLS_AT_ONCE = 2**18  # Of input or output. As Python objects they take some ten megabytes.


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="from srda-kz fit --model")
    parser.add_argument("file", type=Path, metavar="FILE", help="rows with the model's columns")
    parser.add_argument("--output", type=Path, metavar="OUT.csv", help="default: standard output")
    add_id(parser.add_argument)
    parser.add_argument(
        "--keep", action="append", default=[], metavar="A,B", help="columns to copy to the output"
    )
    add_reading(parser.add_argument_group("reading FILE").add_argument)


def _apply(
    args: argparse.Namespace,
    header: Callable[[FileModel], list[str]],
    results: Callable[[FileModel, Data], list[list[str | float]]],
) -> None:
    check_output(args.output, "--output", [args.model, args.file])
    model, n_gaps = load(args.model), 0
    options, notes = replace(collect(ReadOptions, args), schema=model.schema), list[str]()
    pieces = read_new_rows(args.file, options, len(model.feature_names), model.first_index, notes)
    first = next(pieces)  # A missing column shows before anything is written.
    output = replacing_text(args.output) if args.output else standard_output()
    ranges = RangeCheck(model.ranges, model.feature_names)
    with output as file:
        writer = csv.writer(file, lineterminator="\n")
        names = [*first.carried_names, *header(model)]
        writer.writerow(map(as_text, names))
        widest = max(len(names), 0 if model.ranges is None else len(model.feature_names))
        for piece in chain([first], pieces):
            for some in chunks(piece.X.shape[0], _CELLS_AT_ONCE // widest):
                X = piece.X[some]
                ranges.add(X)
                if model.fill is not None and isinstance(X, np.ndarray):
                    n_gaps += int(np.isnan(X).sum())
                carried = [cells[some] for cells in piece.carried_cells]
                # Of the results, only the first can be text.
                for (result, *numbers), *cells in zip(
                    results(model, model.prepare(X)), *carried, strict=True
                ):
                    texts = [*(cell.strip() for cell in cells), result]
                    writer.writerow([*map(as_text, texts), *numbers])
    if n_gaps:
        notes.append(f"Imputed {counted(n_gaps, 'gap')} with the training medians.")
    notes[:0] = ranges.notes
    for note in notes:
        print(f"srda-kz: note: {note}", file=sys.stderr)


def _classify(model: FileModel, X: Data) -> list[list[str | float]]:
    probabilities = model.estimator.predict_proba(X)
    best = np.array(model.classes, object)[probabilities.argmax(axis=1)]
    return [[name, *row] for name, row in zip(best, probabilities.tolist(), strict=True)]


def _directions(model: FileModel) -> list[str]:
    return [f"direction_{i + 1}" for i in range(len(model.estimator.explained_variance_ratio_))]


PREDICT = Command(
    "predict",
    "classify the rows of a file: the predicted class, then each class's probability",
    "srda-kz predict plants.model new.csv\n"
    "srda-kz predict plants.model new.xlsx --sheet June --keep site,date --output predicted.csv",
    _add_arguments,
    lambda args: _apply(args, lambda model: ["predicted", *model.classes], _classify),
)
TRANSFORM = Command(
    "transform",
    "place the rows of a file on a model's discriminant directions",
    "srda-kz transform plants.model new.csv --output coordinates.csv",
    _add_arguments,
    lambda args: _apply(args, _directions, lambda model, X: model.estimator.transform(X).tolist()),
)
