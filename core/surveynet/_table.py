"""The read-only tables of a result."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

_CHUNK = 20_000


class Table:
    """Named numpy columns of one length. NaN, or None among texts, is a value that does not exist.

    `table["east"]` is a column. Iterating gives each row as a dictionary, with None for NaN.
    """

    def __init__(self, columns: Mapping[str, NDArray[Any]] | None = None) -> None:
        views = {name: column.view() for name, column in (columns or {}).items()}
        for view in views.values():
            view.flags.writeable = False
        self.columns: Mapping[str, NDArray[Any]] = MappingProxyType(views)

    @classmethod
    def from_rows(cls, rows: Sequence[Mapping[str, Any]]) -> Self:
        """The table of rows that share their keys."""
        names = dict.fromkeys(name for row in rows for name in row)
        return cls({name: _column([row.get(name) for row in rows]) for name in names})

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __getitem__(self, name: str) -> NDArray[Any]:
        if not self.columns:
            return np.empty(0)
        return self.columns[name]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        names = list(self.columns)
        for start in range(0, len(self), _CHUNK):
            parts = [_plain(column[start : start + _CHUNK]) for column in self.columns.values()]
            for values in zip(*parts, strict=True):
                yield dict(zip(names, values, strict=True))

    def __repr__(self) -> str:
        return f"<Table of {len(self)} rows: {', '.join(self.columns)}>"

    def take(self, rows: NDArray[Any]) -> Self:
        """The table of these rows, given as indexes or as a mask."""
        return type(self)({name: column[rows] for name, column in self.columns.items()})


def _plain(column: NDArray[Any]) -> list[Any]:
    if column.dtype.kind == "f" and not (finite := np.isfinite(column)).all():
        column = np.where(finite, column.astype(object), np.array(None))
    plain: list[Any] = column.tolist()
    return plain


def _column(values: list[Any]) -> NDArray[Any]:
    types = {type(value) for value in values}
    if types in ({bool}, {int}):
        return np.array(values)
    if types <= {float, int, np.float64, type(None)}:
        return np.array(values, float)
    return np.fromiter(values, object, len(values))
