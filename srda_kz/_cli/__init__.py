"""The `srda-kz` command, with its readers of files, its report and its benchmark.

The library never imports this package. `main` builds the parser and turns errors into one line.

- The commands: `fit`, `predict` (with `transform`) and `benchmark/` (with `fetch`). `arguments` has
  the flags that they share.
- Input: `reading` joins `formats/`, which parses a file, to `tables/`, which finds the features and
  the labels in a table. `file_data` has the types that they all take and return.
- The model: `analysis` is all that `fit` computes, and `file_model` is what it saves.
- Output: `report/` is the HTML report, `writing` writes every file, and `messages` words the notes.

To add a command, define a `Command`, as `fit.py` does, and list it in `_parser`.
"""

import argparse
import io
import shlex
import sys
import warnings
from collections.abc import Sequence
from textwrap import indent
from typing import Any, NoReturn

from srda_kz import __version__
from srda_kz._cli.benchmark.command import BENCHMARK, FETCH
from srda_kz._cli.fit import FIT
from srda_kz._cli.messages import one_line
from srda_kz._cli.predict import PREDICT, TRANSFORM


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # What goes to a file or a pipe is UTF-8, as with --output. A terminal keeps its encoding,
        # and a name that it cannot show must not end the run.
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    arguments = sys.argv[1:] if argv is None else argv
    words = list(arguments) or ["benchmark"]
    while "--missing" in words[:-1]:  # Joined to it, -99,NA is not taken for a flag.
        at = words.index("--missing")
        words[at : at + 2] = ["=".join(words[at : at + 2])]
    args = _parser().parse_args(words)
    args.command_line = shlex.join(["srda-kz", *arguments])
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain("warning", message)
            args.run(args)
    except BrokenPipeError:  # The reader has left, as `head` does.
        return 1
    except (ValueError, OSError, ImportError, MemoryError) as error:
        _complain("error", error)
        return 1
    except KeyboardInterrupt:
        print("srda-kz: interrupted", file=sys.stderr)
        return 130
    return 0


def _complain(kind: str, problem: object) -> None:
    if isinstance(problem, OSError) and problem.filename and problem.strerror:
        problem = f"{problem.filename}: {problem.strerror}"
    print(f"srda-kz: {kind}: {one_line(problem)}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    """A parser with one-line errors, and no abbreviations for a later flag to break."""

    def __init__(self, examples: str, **kwargs: Any) -> None:
        epilog, raw = "examples:\n" + indent(examples, "  "), argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, epilog=epilog, formatter_class=raw, **kwargs)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"srda-kz: error: {one_line(message)} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        "\n".join(command.examples.splitlines()[0] for command in (FIT, PREDICT, BENCHMARK)),
        prog="srda-kz",
        description="Discriminant analysis on Kaczmarz solvers. "
        "With no command, benchmark the bundled digits.",
    )
    parser.add_argument("--version", action="version", version=f"srda-kz {__version__}")
    commands = parser.add_subparsers(required=True)

    for command in (FIT, PREDICT, TRANSFORM, BENCHMARK, FETCH):
        subparser = commands.add_parser(
            command.name, help=command.about, description=command.about, examples=command.examples
        )
        subparser.set_defaults(run=command.run)
        command.add_arguments(subparser)
    return parser
