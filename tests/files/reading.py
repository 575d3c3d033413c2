"""The exact values that the command reads from a file, which none of its outputs show.

This is the only place where the command's tests import a private module.
"""

from srda_kz._cli.reading import ReadOptions, read_file
from tests.cli.running import run


def read_path(path, **options):
    """The data of a file. `options` are flags of `srda-kz benchmark`, such as ``target="kind"``.

    If the file is refused, the ValueError has the line that the command itself prints.
    """
    try:
        return read_file(path, ReadOptions(**options))
    except ValueError:
        status, output, errors = run(["benchmark", str(path), *_flags(options)])
    assert (status, output, errors.count("\n")) == (1, "", 1)
    raise ValueError(errors.strip())


def _flags(options):
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        for item in value if isinstance(value, list) else [value]:
            if item:
                yield flag if item is True else f"{flag}={item}"
