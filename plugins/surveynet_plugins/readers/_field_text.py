"""What the readers of instrument files share in parsing text."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from surveynet import FieldBook, InputFile
from surveynet.units import ANGLES, parse_dms, parse_number

#: An option that takes one name or a list of them.
Names = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [str(given)]),
]
Foot = Annotated[
    Literal["ft", "us-ft"] | None,
    Field(description="Which foot a file in feet means; else the project's, else ft"),
]


@contextmanager
def at_line(file: InputFile, line: int, place: str = "") -> Iterator[None]:
    """Turn a parser's `ValueError` into an error at this line."""
    try:
        yield
    except ValueError as error:
        remedy = "Download the file again, or correct the record in a copy of it."
        raise file.error(line, f"{error}{place}", remedy) from None


def number(text: str, factor: float = 1.0) -> float | None:
    """A number times its unit's factor; None for a blank field."""
    if not text.strip():
        return None
    if abs(value := parse_number(text)) >= 1e9:
        raise ValueError(f"'{text.strip()[:40]}' is out of all range")
    return value * factor


def angle(text: str, unit: str) -> float | None:
    """Radians; None for a blank field. The unit dms is packed as DDD.MMSS."""
    if unit != "dms":
        return number(text, ANGLES[unit])
    return parse_dms(text) if text.strip() else None


def which_foot(stated: str | None, file: InputFile, book: FieldBook, line: int) -> str:
    """The foot of a format that has one code for both."""
    if stated or file.length_unit in ("ft", "us-ft"):
        return str(stated or file.length_unit)
    book.note(
        "assumed-foot",
        "the file does not say which foot it uses; the international foot is assumed. "
        "The US survey foot is 2 ppm longer.",
        severity="warning",
        line=line,
        suggestion="State the input's option 'foot': ft or us-ft.",
    )
    return "ft"


def refuse_cut_record(file: InputFile, line: int, record: str, earlier: Iterable[str]) -> None:
    """Refuse a file that stops in mid-line, with fewer digits than any earlier record of the kind.

    These formats have no end mark, and a number that has lost its last digits is still a number.
    """

    def shape(text: str) -> tuple[int, int]:
        decimals = re.findall(r"\.([0-9]*)", text)
        return len(decimals), len(decimals[-1]) if decimals else 0

    unfinished = file.text.endswith(record) and not record.endswith(" ")
    if unfinished and shape(record) < min(map(shape, earlier), default=(0, 0)):
        remedy = "Download it again. If the record is whole, add a line end after it."
        raise file.error(line, "the file is cut short in its last record", remedy)


def skip_unknown(book: FieldBook, line: int, kind: str, met: set[str]) -> None:
    """Skip a record that may hold readings, with a warning for the first of its kind."""
    book.skip(line, f"the record {kind}, which is unknown or holds no raw shot")
    if kind not in met:
        met.add(kind)
        message = f"{kind} records are not read; any readings in them are not used."
        book.note("record-unknown", message, severity="warning", line=line)


def some(names: Iterable[str]) -> str:
    """The first few names, for a message."""
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:8]) + (f" and {len(distinct) - 8} more" if distinct[8:] else "")
