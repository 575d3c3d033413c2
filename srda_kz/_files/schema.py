"""How a table became features, so that new rows can in the same way. Model files hold this."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Column:
    """The column at `position`, which became `width` features: its numbers, or one a level.

    `below_limit` is the number that a word such as "< LOD" stands for in this column. It is None
    for categories and vectors, and in model files of format 1, which did not record it.
    """

    name: str
    position: int
    width: int
    levels: list[str] = field(default_factory=list)
    below_limit: float | None = None

    @property
    def feature_names(self) -> list[str]:
        if self.levels:
            return [f"{self.name}={level or '(empty)'}" for level in self.levels]
        return [self.name] if self.width == 1 else [f"{self.name}[{i}]" for i in range(self.width)]


@dataclass(frozen=True)
class Schema:
    """All of the training table's names, the roles of its columns, and its decimal mark."""

    header: list[str]
    target: str
    columns: list[Column]
    identifier: str | None
    decimal: str | None
    groups: str | None = None

    @property
    def feature_names(self) -> list[str]:
        return [name for column in self.columns for name in column.feature_names]
