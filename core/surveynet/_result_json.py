"""A result as JSON: writing it as a stream, and opening it again."""

import io
import json
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any, TextIO, cast

import numpy as np
from pydantic import TypeAdapter, ValidationError
from pydantic_core import to_json

from surveynet._input_file import InputFile
from surveynet._result import Result
from surveynet._table import Table

FORMAT = 1
ELLIPSE = ("major", "minor", "azimuth")
_NESTED = ("reductions", "attributes")
_TABLES = [f.name for f in fields(Result) if f.type is Table and f.name not in _NESTED]
_HEADER = [f for f in fields(Result) if f.type is not Table]


def _text(value: Any, indent: int | None = None) -> str:
    return to_json(value, indent=indent, ensure_ascii=True, inf_nan_mode="null").decode()


def write_result(result: Result, stream: TextIO) -> None:
    """Write one row a line, so that the whole document is never in memory."""
    header = {"format": FORMAT} | {f.name: getattr(result, f.name) for f in _HEADER}
    stream.write(_text(header, 1).removesuffix("\n}"))
    for name in _TABLES:
        stream.write(f',\n "{name}": [')
        separator = "\n  "
        for row in _rows(result, name):
            stream.write(separator + _text(row))
            separator = ",\n  "
        stream.write("]" if separator == "\n  " else "\n ]")
    stream.write("\n}\n")


def _rows(result: Result, name: str) -> Iterator[dict[str, Any]]:
    nested = [(key, iter(getattr(result, key))) for key in _NESTED if name == "observations"]
    for row in getattr(result, name):
        if "file" in row:
            row["source"] = f"{row.pop('file')}:{row.pop('line')}"
        if "ellipse_major" in row:
            ellipse = {key: row.pop(f"ellipse_{key}") for key in ELLIPSE}
            row["ellipse"] = None if ellipse["major"] is None else ellipse
        if "covariance" in row and all(term is None for line in row["covariance"] for term in line):
            row["covariance"] = None
        for key, rows in nested:
            row[key] = {k: v for k, v in next(rows, {}).items() if v is not None and v != ""}
        yield row


def result_to_dict(result: Result) -> dict[str, Any]:
    """The same document as Python objects."""
    stream = io.StringIO()
    write_result(result, stream)
    document: dict[str, Any] = json.loads(stream.getvalue())
    return document


def load_result(path: Path) -> Result:
    """Open a saved result."""
    file = InputFile(path, str(path))
    remedy = "Give a file that the json reporter or --json wrote."
    try:
        document = json.loads(file.text)
    except (ValueError, RecursionError) as error:
        raise file.error(getattr(error, "lineno", None), "this is not valid JSON", remedy) from None
    if not isinstance(document, dict) or "format" not in document:
        raise file.error(None, "this is not a surveynet result", remedy)
    if document["format"] != FORMAT:
        cause = f"this result has format {document['format']}, and this release knows {FORMAT}"
        raise file.error(None, cause, "Upgrade surveynet.")
    try:
        parts: dict[str, Any] = {
            f.name: TypeAdapter(cast("Any", f.type)).validate_python(document[f.name])
            for f in _HEADER
        }
        for key in _NESTED:
            parts[key] = Table.from_rows([row.pop(key) for row in document["observations"]])
        for name in _TABLES:
            parts[name] = _table(document.get(name, []))
    except (ValidationError, KeyError, TypeError, AttributeError, ValueError) as error:
        cause = f"this result is incomplete or damaged ({str(error).splitlines()[0]})"
        raise file.error(None, cause, remedy) from None
    return Result(**parts)


def _table(rows: list[dict[str, Any]]) -> Table:
    covariances = []
    for row in rows:
        if "source" in row:
            row["file"], _, line = row.pop("source").rpartition(":")
            row["line"] = int(line)
        if "ellipse" in row:
            ellipse = row.pop("ellipse") or {}
            row.update({f"ellipse_{key}": ellipse.get(key) for key in ELLIPSE})
        if "covariance" in row:
            covariances.append(row.pop("covariance") or [[None] * 3] * 3)
    columns = dict(Table.from_rows(rows).columns)
    if covariances:
        columns["covariance"] = np.array(covariances, float)
    return Table(columns)
