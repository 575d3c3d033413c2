"""The user's answers to what a file does not say about itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from srda_kz._files.schema import Schema

DEFAULT_LIMIT = 100  # MB.
TABLE_OPTIONS = (
    *("target", "labels", "groups", "groups_by_stem"),
    *("id", "drop", "use", "keep", "decimal"),
)
_APPLY_TO_ANY_FORMAT = ("encode", "impute", "limit", "schema", "is_test_file")
# These say how to parse the training file, and its test file may be of a kind that needs none.
_PARSING_OPTIONS = ("no_header", "encoding", "decimal")
_NAMES_TO_LOOK_FOR = 5  # So many of a model's columns suffice to find the header that has them.


@dataclass(frozen=True)
class ReadOptions:
    """Each field but the last two is the command's flag of the same name."""

    target: str | None = None
    groups: str | None = None
    groups_by_stem: str | None = None
    id: str | None = None
    drop: Sequence[str] = ()
    use: Sequence[str] = ()
    keep: Sequence[str] = ()
    no_header: bool = False
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    labels: Path | None = None
    encode: bool = False
    impute: bool = False
    limit: float | None = None
    schema: Schema | None = None  # That of the model that the rows are for.
    is_test_file: bool = False

    def __post_init__(self) -> None:
        if self.groups and self.groups_by_stem:
            raise ValueError("pass either --groups or --groups-by-stem, not both")

    @property
    def limit_bytes(self) -> float:
        return 1e6 * (self.limit or DEFAULT_LIMIT)

    @property
    def known_names(self) -> list[str]:
        """Names that should be in the header."""
        columns = self.schema.columns[:_NAMES_TO_LOOK_FOR] if self.schema else []
        names = [self.target, *(column.name for column in columns)]
        return [name for name in names if name and name not in ("first", "last")]

    @property
    def text_columns(self) -> list[str]:
        """The columns whose spelling matters, even if they look like numbers."""
        names = [self.target, self.groups, self.groups_by_stem, self.id]
        names += [*self.keep, *(part.strip() for entry in self.keep for part in entry.split(","))]
        if self.labels:
            names.append("first")  # It is the usual place of the samples' names.
        if self.schema:
            names += [self.schema.identifier, self.schema.groups]
            names += [column.name for column in self.schema.columns if column.levels]
        return [name for name in names if name is not None]

    def too_large(self, what: str, n_bytes: float) -> ValueError:
        return ValueError(
            f"{what} {n_bytes / 1e6:,.0f} MB; if that is as it should be, raise --limit, which "
            f"is {self.limit_bytes / 1e6:g} MB"
        )


def refuse_options(options: ReadOptions, kind: str, *, allow: tuple[str, ...] = ()) -> None:
    """Refuse the options that would have no effect on this kind of data."""
    if options.is_test_file:
        allow = (*allow, *_PARSING_OPTIONS)
    for name, value in vars(options).items():
        if value and name not in (*allow, *_APPLY_TO_ANY_FORMAT):
            raise ValueError(f"--{name.replace('_', '-')} does not apply to {kind}")
