"""One module for each format, which parses a file and leaves its meaning to `tables/`.

`detection.open_file` chooses among them. A format gives the pieces of a `Table`, named arrays
(`arrays`), or the rows of `libsvm`. Text comes through `source`, which unpacks and decodes it.

To add a format, write a function that returns a `Table`, as `readstat.py` does, or yields the
pieces of a large one. Give it a branch in `open_file`, which first refuses the flags that do not
apply to it. List it in the help of `_cli/fit.py` and in docs/command.md.
"""

from srda_kz._files.formats.detection import open_file

__all__ = ["open_file"]
