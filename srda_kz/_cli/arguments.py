"""What a command consists of, and the flags and argument types that the commands share."""

import argparse
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from srda_kz._cli.file_data import DEFAULT_LIMIT
from srda_kz._cli.tables.cells import clean
from srda_kz._kernel.functions import KERNELS

if TYPE_CHECKING:
    from _typeshed import DataclassInstance


_Options = TypeVar("_Options", bound="DataclassInstance")
_Number = TypeVar("_Number", int, float)


@dataclass(frozen=True)
class Command:
    """One of the words that can follow `srda-kz`. `examples` has a command line on each line."""

    name: str
    about: str
    examples: str
    add_arguments: Callable[[argparse.ArgumentParser], None]
    run: Callable[[argparse.Namespace], None]


def add_kernel(add: Callable[..., object], purpose: str) -> None:
    add("--kernel", choices=[name for name in KERNELS if name != "precomputed"], help=purpose)
    add("--landmarks", type=count, metavar="N", help="build the kernel model on only N rows")


def collect(kind: type[_Options], args: argparse.Namespace) -> _Options:
    """Fill a dataclass from the options that its fields are named after."""
    return kind(**{f.name: getattr(args, f.name) for f in fields(kind) if f.name in args})


def add_labelling(add: Callable[..., object]) -> None:
    add("--target", metavar="COLUMN", help="the labels: a name, a number from 1, or last")
    add("--labels", type=Path, metavar="FILE", help="a table of sample names and their labels")
    add("--groups", metavar="COLUMN", help="rows that share its value stay on one side of a split")
    add(
        "--groups-by-stem",
        metavar="COLUMN",
        help="likewise for ids that differ only in their last part, as T3_1 and T3_2 do",
    )
    add_id(add)
    add("--drop", action="append", default=[], metavar="A,B", help="columns to leave out")
    add(
        "--use",
        action="append",
        default=[],
        metavar="A,B",
        help="columns to use as features, though they look like ids or remarks",
    )
    add(
        "--missing",
        action="extend",
        type=lambda text: [clean(marker) for marker in text.split(",")],
        metavar="A,B",
        help="the only cells besides empty ones that are gaps, as in --missing -99,NA",
    )


def add_id(add: Callable[..., object]) -> None:
    add("--id", metavar="COLUMN", help="the column that names the rows (default: the likeliest)")


def add_reading(add: Callable[..., object]) -> None:
    add("--sheet", help="or R data frame: a name, or a number from 1 (default: the likeliest)")
    add("--no-header", action="store_true", help="the columns have no names: call them 1, 2, ...")
    add("--encoding", help="such as cp1252 (default: a byte-order mark's, UTF-8, or a guess)")
    add("--decimal", choices=(".", ","), metavar="MARK", help=". or , (default: as the cells show)")
    add(
        "--limit",
        type=tolerance,
        metavar="MB",
        help=f"the largest line or sheet (default: {DEFAULT_LIMIT})",
    )


def some_of(choices: Sequence[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        names = [name.strip().lower() for name in text.split(",")]
        for name in names:
            if name not in choices:
                raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(choices)}")
        return list(dict.fromkeys(names))

    return parse


def _number(
    kind: type[_Number], is_valid: Callable[[_Number], bool], wanted: str, *words: str
) -> Callable[[str], _Number | str]:
    """The type of a flag that takes a valid number, or one of the words in any case."""

    def parse(text: str) -> _Number | str:
        if text.lower() in words:
            return text.lower()
        with suppress(ValueError):
            if is_valid(value := kind(text)):
                return value
        choices = f"{', '.join(words)} or " if words else ""
        raise argparse.ArgumentTypeError(f"{text!r} is not {choices}{wanted}")

    return parse


count = _number(int, lambda value: value > 0, "a whole number above 0")
seed = _number(int, lambda value: 0 <= value < 2**31, "a whole number from 0 to 2147483647")
jobs = _number(int, lambda value: value != 0, "a whole number other than 0")
count_or_auto = _number(int, lambda value: value > 0, "a whole number above 0", "auto")
penalty = _number(float, lambda value: 0 <= value < math.inf, "a number of 0 or more", "auto")
gamma = _number(float, lambda g: 0 < g < math.inf, "a number above 0", "scale", "auto", "tune")
tolerance = _number(float, lambda value: 0 < value < math.inf, "a number above 0")
share = _number(float, lambda value: 0 < value <= 1, "a number above 0 and at most 1")
