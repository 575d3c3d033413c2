"""The parsers of the formats. They leave the meaning of a table to `tables/`.

A format gives the pieces of a `Table`, with every type that its file declares, or else the named
arrays of `arrays`. Text comes through `text`, which unpacks and decodes it.

To add a format, write a function that returns a `Table`, as `read_workbook` does, or yields the
pieces of a large one. Give it a branch in `reading._parse`, which first refuses the flags that
do not apply to it. List it in the help of `fit.py` and in docs/command.md.
"""
