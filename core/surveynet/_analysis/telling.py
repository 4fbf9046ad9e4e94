"""Rows of a model as the user knows them: their records, source lines and selectors."""

from itertools import groupby
from typing import Any

import numpy as np

from surveynet._analysis.trials import Trials
from surveynet._arrays import Integers
from surveynet._findings import Finding, counted
from surveynet._observations import Observations, Quantity, Status
from surveynet._wording import entries, exact, rounded

_VECTOR_KINDS = ("dx", "dy", "dz")


class Teller:
    """Words findings about one model."""

    def __init__(self, trials: Trials) -> None:
        self.trials, self.job = trials, trials.job
        self.table, self.records, self.names = trials.model.table, trials.records, trials.job.names

    def kind(self, record: int | np.integer) -> str:
        return list(self.records.kinds)[int(self.records.observed_kind[record])]

    def quantity(self, row: int | np.integer) -> Quantity:
        return "angle" if self.trials.is_angle[row] else "length"

    def size(self, value: float, quantity: Quantity = "length", sign: str = "") -> str:
        return rounded(value, quantity, self.job.units, sign)

    def value(self, value: float, quantity: Quantity = "length") -> str:
        return exact(value, quantity, self.job.units)

    def origins(self, rows: Integers) -> Integers:
        """The records that rows come from; for a derived row, its zenith angle or vector."""
        ids = self.table.id[rows]
        derived = rows[ids >= len(self.records)]
        parents = self.trials.records_of(derived) if len(derived) else ids[:0]
        parents = parents[self.records.is_kind("zenith", *_VECTOR_KINDS)[parents]]
        return np.union1d(ids[ids < len(self.records)], parents)

    def with_merged(self, records: Integers) -> Integers:
        return np.union1d(records, np.flatnonzero(np.isin(self.records.merged_into, records)))

    def selectors(self, records: Integers, whole_lines: bool = False) -> list[dict[str, Any]]:
        return selectors(self.records, self.with_merged(records), whole_lines)

    def correction(
        self, records: Integers, changes: dict[str, Any], whole_lines: bool = False
    ) -> list[dict[str, Any]]:
        return correction(self.records, self.with_merged(records), changes, whole_lines)

    def describe(self, records: Integers) -> str:
        """`the direction from 13 to 98`, `the vector from ...`, `5 observations from 13`."""
        table, first = self.records, records[0]
        station, target = self.names[table.station[first]], self.names[table.target[first]]
        one_station, one_target = (
            len(set(end[records])) == 1 for end in (table.station, table.target)
        )
        if len(records) == 1:
            return f"the {table.describe(first)}"
        if one_station and one_target:
            noun = "vector" if table.is_kind("dx", "d_east")[records].any() else "sight"
            return f"the {noun} from {station} to {target}"
        where = (
            f"from {station}"
            if one_station
            else f"to {target}"
            if one_target
            else f"in {table.files[table.file[first]]}"
        )
        return f"the {counted(len(records), 'observation')} {where}"

    def finding(
        self,
        code: str,
        message: str,
        records: Integers,
        mend: list[dict[str, Any]] | str,
        *,
        points: list[int] | None = None,
        size: float | None = None,
    ) -> Finding:
        """An error finding. `mend` is entries for `corrections`, or YAML that is ready."""
        table = self.records
        if points is None:
            points = [*table.station[records[:1]], *table.target[records[:20]]]
        suggestion = mend if isinstance(mend, str) else entries("corrections", mend)
        names = tuple(dict.fromkeys(self.names[point] for point in points))
        sources = table.sources(self.with_merged(records))
        return Finding(
            code, "error", message[0].upper() + message[1:], names, sources, suggestion, size
        )


def correction(
    table: Observations, records: Integers, changes: dict[str, Any], whole_lines: bool = True
) -> list[dict[str, Any]]:
    """Entries under `corrections` that make these changes to exactly these records."""
    return [{**selector, "set": changes} for selector in selectors(table, records, whole_lines)]


def exchange_message(station: str, first: str, second: str) -> str:
    return f"At {station}, the targets {first} and {second} are booked under each other's names."


def selectors(table: Observations, records: Integers, whole_lines: bool) -> list[dict[str, Any]]:
    """Entries of the project file that pick exactly these records."""
    found = []
    for file in np.unique(table.file[records]):
        own = records[table.file[records] == file]
        name, in_file = (
            table.files[file],
            np.flatnonzero((table.file == file) & (table.status != Status.DISABLED)),
        )
        kinds = sorted(
            {
                list(table.kinds)[table.observed_kind[record]]
                for record in own[np.unique(table.kind[own], return_index=True)[1]]
            }
        )
        if not whole_lines and len(own) > 3 and table.is_kind(*kinds)[in_file].sum() == len(own):
            found.append({"source": name, "kind": _one_or_list(kinds)})
            continue
        lines = np.unique(table.line[own]).tolist()
        runs = [
            [line for _, line in run]
            for _, run in groupby(enumerate(lines), lambda pair: pair[1] - pair[0])
        ]
        sources = [f"{name}:{run[0]}" + (f"-{run[-1]}" if len(run) > 1 else "") for run in runs]
        selector: dict[str, Any] = {"source": _one_or_list(sources)}
        beside = np.setdiff1d(in_file[np.isin(table.line[in_file], lines)], own)
        # Some formats put a whole job on one line.
        for key, column in (("from", table.station), ("to", table.target)):
            if len(set(column[own])) == 1 and (column[beside] != column[own[0]]).any():
                selector[key] = table.names[column[own[0]]]
                beside = beside[column[beside] == column[own[0]]]
        if len(beside) and not whole_lines:
            selector["kind"] = _one_or_list(kinds)
        found.append(selector)
    return found


def _one_or_list(items: list[str]) -> str | list[str]:
    return items[0] if len(items) == 1 else items
