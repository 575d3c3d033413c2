"""All that the command writes. A file appears whole or not at all, and a failure names it."""

import io
import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO


def check_output(path: Path | None, flag: str, inputs: list[Path | None]) -> None:
    """Find out now, not after the work, that its result cannot be saved."""
    if path is None:
        return
    for other in filter(None, inputs):
        is_link = path.exists() and other.exists() and path.samefile(other)
        if is_link or path.resolve() == other.resolve():
            raise ValueError(f"{flag} {path} would overwrite the data")
    if path.is_dir():
        raise ValueError(f"{flag} {path} is a folder")
    if path.is_file() or not path.exists():
        make_folder(path.parent, f"{flag} {path}")
    if path.exists() and not os.access(path, os.W_OK):
        raise OSError(f"{flag} {path} is read-only")


def make_folder(folder: Path, argument: str) -> None:
    """`argument` is the part of the command line that asks for the folder."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(f"{argument}: cannot make the folder {folder}: {error.strerror}") from error
    if not os.access(folder, os.W_OK):
        raise OSError(f"{argument}: cannot write in the folder {folder}")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole, and otherwise leaves no trace."""
    with _naming_failure(str(path)):
        if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
            with path.open("wb") as file:
                yield file
            return
        draft = path.resolve().with_name(f".{secrets.token_hex(6)}.part")
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path.resolve())
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def replacing_text(path: Path, encoding: str = "utf-8") -> Iterator[TextIO]:
    """Like `replacing`, for text whose line ends are written as they are on every system."""
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding, errors="backslashreplace", newline="")
        yield text
        text.detach()  # This flushes the text, and leaves the file open for `replacing`.


@contextmanager
def standard_output() -> Iterator[TextIO]:
    """The standard output, which may be a file or a pipe. It is flushed at the end."""
    with _naming_failure("standard output"):
        try:
            yield sys.stdout
            sys.stdout.flush()
        except OSError:
            # Python would try the rest of the buffer again when it exits, and complain again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise


def show(text: str) -> None:
    with standard_output() as file:
        print(text, file=file)


@contextmanager
def _naming_failure(name: str) -> Iterator[None]:
    """The system's own error names no file if the disk is full, and otherwise names the draft."""
    try:
        yield
    except OSError as error:
        # The number decides the class of the error, so a broken pipe stays a BrokenPipeError.
        raise OSError(error.errno, f"not written: {error.strerror or error}", name) from error
