"""What the product tells the user: findings in a result, and errors in place of one."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from typing import Literal, get_args

Severity = Literal["info", "warning", "error"]


@dataclass(frozen=True)
class Finding:
    """Something worth telling the surveyor.

    `info` states an assumption or a fact, `warning` asks for a look, and `error` is a fault that
    spoils the result. Each of `sources` reads `file:line`. `size` is the estimated size of a
    fault: metres, degrees, or ppm for a scale.
    """

    code: str
    severity: Severity
    message: str
    points: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    suggestion: str | None = None
    size: float | None = None

    def __post_init__(self) -> None:
        if self.severity not in get_args(Severity):
            raise ValueError(f"a severity is info, warning or error, not {self.severity!r}")


class InputError(Exception):
    """Bad input: where it is, what is wrong, and what to do. The command exits with 2."""

    code = "bad-input"

    def __init__(
        self,
        cause: str,
        *,
        file: str | PathLike[str] | None = None,
        line: int | None = None,
        remedy: str | None = None,
    ) -> None:
        super().__init__(cause)
        self.cause = cause
        self.file = None if file is None else str(file)
        self.line = None if line is None else int(line)
        self.remedy = remedy

    @property
    def finding(self) -> Finding:
        """The error as it appears in JSON."""
        if self.file is None:
            return Finding(self.code, "error", self.cause, suggestion=self.remedy)
        source = f"{self.file}:{self.line}" if self.line else self.file
        return Finding(self.code, "error", f"{source}: {self.cause}", (), (source,), self.remedy)

    def __str__(self) -> str:
        message = self.finding.message
        return f"{message.rstrip('.')}. {self.remedy}" if self.remedy else message


class PluginError(InputError):
    """A plugin broke its contract."""

    code = "plugin-error"


class NoResultError(InputError):
    """The input is readable but yields no result. The command exits with 1."""

    code = "no-result"


def nearest(word: str, choices: Iterable[str]) -> str:
    """A remedy for an unknown word: the most similar choice, or the list of them."""
    options = list(choices)
    close = difflib.get_close_matches(word, options[:20_000], n=1, cutoff=0.5)
    if close:
        return f"Did you mean '{close[0]}'?"
    return f"Choose from: {listing(options, 25)}." if options else "There are none to choose from."


def listing(names: Iterable[object], most: int = 8) -> str:
    """`a, b, c and 5 more`."""
    words = [str(name) for name in names]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(number: int, noun: str) -> str:
    """`1 point`, `2 points`."""
    return f"{number} {noun}{'' if number == 1 else 's'}"
