"""What a field book holds, and how that becomes a table of observations."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from surveynet._arrays import Floats, Integers
from surveynet._findings import Finding
from surveynet._input_file import InputFile
from surveynet._observations import COLUMNS, Observations, Quantity, constant_column

Role = Literal["fixed", "weighted", "datum"]
_SHOT_COLUMNS = (
    *("kind", "station", "target", "backsight", "observed", "sigma", "instrument_height"),
    *("target_height", "count", "setup", "shot", "file", "line", "status"),
)


@dataclass(frozen=True, slots=True)
class ListedPoint:
    """One file's word on one point. NaN stands for a value that it does not give."""

    point: int
    file: int
    line: int
    grid: tuple[float, float, float]
    geographic: tuple[float, float, float]
    sigmas: tuple[float, float, float]
    plane_role: Role | None
    height_role: Role | None


@dataclass
class Contents:
    """What a field book holds. The pipeline reads this; readers do not."""

    files: list[InputFile] = field(default_factory=list)
    names: dict[str, int] = field(default_factory=dict)
    points: list[ListedPoint] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    skipped: dict[tuple[int, str], list[int]] = field(default_factory=dict)
    settings: dict[int, dict[str, Any]] = field(default_factory=dict)
    annotations: list[tuple[str, str, str, dict[str, Any]]] = field(default_factory=list)
    series: list[dict[str, Any]] = field(default_factory=list)
    chunks: list[dict[str, NDArray[Any]]] = field(default_factory=list)
    pending: list[tuple[float, ...]] = field(default_factory=list)
    attributes: dict[str, list[tuple[ArrayLike, ArrayLike]]] = field(default_factory=dict)
    covariances: list[tuple[Integers, Floats]] = field(default_factory=list)
    rows: int = 0
    shots: int = 0
    setups: int = 0


def observations_of(contents: Contents, kinds: Mapping[str, Quantity]) -> Observations:
    """The book's rows as one table, not yet checked."""
    flush(contents)
    size = contents.rows
    columns: dict[str, Any] = {}
    for name, (_, default) in COLUMNS.items():
        parts = [
            chunk.get(name, constant_column(name, len(chunk["kind"]))) for chunk in contents.chunks
        ]
        if all((part == default).all() for part in parts):
            columns[name] = constant_column(name, size)
        else:
            columns[name] = np.concatenate(parts)
    columns["observed_kind"], columns["value"] = columns["kind"], columns["observed"]
    columns["id"] = np.arange(size, dtype=np.int32)
    # One for each file so far: the loader splits setups by station once names are corrected.
    implied = columns["file"] + contents.setups
    columns["setup"] = np.where(columns["setup"] < 0, implied, columns["setup"]).astype(np.int32)

    columns["sigma"] = sigma = np.array(columns["sigma"])
    pairs, covariances = [np.empty((0, 2), np.int64)], [np.empty(0)]
    for groups, matrices in contents.covariances:
        # A variance that is not positive becomes a sigma of 0, which the row checks refuse.
        sigma[groups] = np.sqrt(np.maximum(np.nan_to_num(np.einsum("nii->ni", matrices)), 0))
        first, second = np.triu_indices(groups.shape[1], 1)
        correlated = matrices[:, first, second] != 0
        pairs.append(np.stack([groups[:, first], groups[:, second]], axis=-1)[correlated])
        covariances.append(matrices[:, first, second][correlated])
    return Observations(
        kinds=kinds,
        names=np.array(list(contents.names), object),
        files=tuple(file.name for file in contents.files),
        **columns,
        attributes={name: _attribute(parts, size) for name, parts in contents.attributes.items()},
        pairs=np.concatenate(pairs),
        covariances=np.concatenate(covariances),
    )


def flush(contents: Contents) -> None:
    """Turn the shots that were added one by one into columns."""
    if contents.pending:
        table = np.array(contents.pending, float).T
        contents.chunks.append(
            {name: table[i].astype(COLUMNS[name][0]) for i, name in enumerate(_SHOT_COLUMNS)}
        )
        contents.pending.clear()


def _attribute(parts: list[tuple[Any, Any]], size: int) -> NDArray[Any]:
    numeric = all(np.asarray(values).dtype.kind in "fiub" for _, values in parts)
    column = np.full(size, np.nan) if numeric else np.full(size, "", object)
    for rows, values in parts:
        column[rows] = values if numeric else np.asarray(values).astype(str).astype(object)
    return column
