"""What the processing has to tell the surveyor."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from surveynet import Finding

Severity = Literal["info", "warning"]


@dataclass(frozen=True)
class Note:
    """A finding about one file, in the parts that `FieldBook.note` takes."""

    file: str
    code: str
    message: str
    severity: Severity = "info"
    line: int | None = None
    points: Sequence[str] = ()
    suggestion: str | None = None

    @property
    def finding(self) -> Finding:
        source = self.file if self.line is None else f"{self.file}:{self.line}"
        message = f"{self.file}: {self.message}"
        return Finding(
            self.code, self.severity, message, tuple(self.points), (source,), self.suggestion
        )
