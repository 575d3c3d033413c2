"""The files of SPSS, Stata and SAS, through pyreadstat."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from srda_kz._common import import_extra
from srda_kz._files.formats.typed import labelled_column, typed_column
from srda_kz._files.messages import parsing
from srda_kz._files.options import ReadOptions
from srda_kz._files.tables.table import Table


class StatisticsFormat(NamedTuple):
    title: str
    reader: str  # The name of pyreadstat's function.
    signature: bytes  # A pattern for the first bytes.
    suffix: str = ""  # Needed too, where those bytes alone could be another format's.


_FORMATS = (
    StatisticsFormat("an SPSS file", "read_sav", rb"\$FL[23]@\(#\)"),
    StatisticsFormat("an SPSS portable file", "read_por", rb"(?s).*SPSS PORT", ".por"),
    StatisticsFormat("a Stata file", "read_dta", rb"<stata_dta>"),
    StatisticsFormat("a Stata file", "read_dta", rb"[\x68-\x73][\x01\x02]\x01", ".dta"),
    StatisticsFormat("a SAS file", "read_sas7bdat", rb"\x00{12}\xc2\xea\x81\x60"),
    StatisticsFormat("a SAS transport file", "read_xport", rb"HEADER RECORD\*{7}LIB"),
)


def statistics_format(start: bytes, suffix: str) -> StatisticsFormat | None:
    fitting = (kind for kind in _FORMATS if kind.suffix in ("", suffix))
    return next((kind for kind in fitting if re.match(kind.signature, start)), None)


def read_statistics(
    path: Path, kind: StatisticsFormat, options: ReadOptions, notes: list[str]
) -> Table:
    """Values that the file declares as missing are gaps, which is pyreadstat's default."""
    pyreadstat = import_extra("pyreadstat", "files")
    encoding = {"encoding": options.encoding} if options.encoding else {}
    with parsing(kind.title):
        read = getattr(pyreadstat, kind.reader)
        columns, metadata = read(str(path), output_format="dict", **encoding)
        value_labels = dict(metadata.variable_value_labels)
        if kind.reader == "read_sas7bdat" and (catalog := _sas_catalog(path)):
            formats = pyreadstat.read_sas7bcat(str(catalog), output_format="dict")[1].value_labels
            for name, format_name in metadata.variable_to_label.items():
                value_labels[name] = formats.get(format_name, {})
            notes.append(f"Took the value labels from {catalog.name}.")
    n_rows = len(next(iter(columns.values()), []))
    table = Table(list(columns), [], np.arange(1, n_rows + 1), "row", mark=".")
    for index, (name, values) in enumerate(columns.items()):
        column = typed_column(list(values))
        table.columns.append(labelled_column(table, index, column, value_labels.get(name), options))
    return table


def _sas_catalog(path: Path) -> Path | None:
    """SAS keeps value labels in a file of their own, under one of two customary names."""
    candidates = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return next((candidate for candidate in candidates if candidate.is_file()), None)
