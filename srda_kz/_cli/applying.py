"""What `predict` and `transform` share: rows in, a piece at a time, and rows of CSV out."""

import argparse
import csv
import sys
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from srda_kz._cli.arguments import add_reading, check_output, collect
from srda_kz._files import ReadOptions, read_new_rows
from srda_kz._matrices import chunks
from srda_kz._tables import as_text
from srda_kz._tabular.model import FileModel
from srda_kz._tabular.storage import load, replacing

_CELLS_AT_ONCE = 2**18


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="from srda-kz fit --model")
    parser.add_argument("file", type=Path, metavar="FILE", help="rows with the model's columns")
    parser.add_argument("--output", type=Path, metavar="OUT.csv", help="default: standard output")
    add_reading(parser.add_argument_group("reading FILE").add_argument)


def apply(
    args: argparse.Namespace,
    header: Callable[[FileModel], list[str]],
    results: Callable[[FileModel, Any], list[list[Any]]],
) -> None:
    check_output(args.output, "--output", [args.model, args.file])
    model, n_gaps = load(args.model), 0
    options, notes = replace(collect(ReadOptions, args), schema=model.schema), list[str]()
    pieces = read_new_rows(args.file, options, len(model.feature_names), model.first_index, notes)
    first = next(pieces)  # A missing column shows before anything is written.
    output = (
        replacing(args.output, "w", encoding="utf-8", newline="")
        if args.output
        else nullcontext(sys.stdout)
    )
    with output as file:
        writer = csv.writer(file, lineterminator="\n")
        names = header(model) if first.ids is None else [first.identifier or "id", *header(model)]
        writer.writerow(map(as_text, names))
        for X, _, ids in chain([first], pieces):
            n_gaps += (
                int(np.isnan(X).sum())
                if model.fill is not None and isinstance(X, np.ndarray)
                else 0
            )
            for some in chunks(X.shape[0], _CELLS_AT_ONCE // len(names)):
                rows = results(model, model.prepare(X[some]))
                if ids is not None:
                    rows = [[name.strip(), *row] for name, row in zip(ids[some], rows, strict=True)]
                writer.writerows([*map(as_text, row[:2]), *row[2:]] for row in rows)
    if n_gaps:
        notes.append(f"Imputed {n_gaps} gaps with the training medians.")
    for note in notes:
        print(f"srda-kz: note: {note}", file=sys.stderr)
