"""The pieces that every page is built from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from markupsafe import Markup

from surveynet import Finding
from surveynet_plugins.reporters._display import cited, printable, split_suggestion
from surveynet_plugins.reporters._sheets import Sheet

MOST_FINDINGS = 200


@dataclass(frozen=True)
class Test:
    """One line under the verdict. `passed` is None where nothing could be tested."""

    name: str
    detail: str
    passed: bool | None
    section: str


@dataclass(frozen=True)
class Section:
    """A titled table. `links` holds each row's points, as places on the map."""

    id: str
    title: str
    lead: str
    sheet: Sheet
    links: Sequence[Sequence[int]] = ()
    #: Says which rows were kept, where not all were.
    choice: str = "worst"
    whole: str = "the JSON result"

    @property
    def rows(self) -> Markup:
        """The table's body, built here because a template is too slow for 100,000 cells."""
        columns = [
            [f"<td>{cell}" for cell in column.cells]
            if column.numeric
            else [
                f"<td class={'t' if column.heading else 'u'}>{escape(cell)}"
                for cell in column.cells
            ]
            for column in self.sheet.columns
        ]
        links = [f' data-p="{" ".join(map(str, link))}"' if link else "" for link in self.links]
        starts = [
            f"<tr{' class=failed' if failed else ''}{link}>"
            for failed, link in zip(self.sheet.failed, links or [""] * len(self.sheet), strict=True)
        ]
        return Markup(
            "".join(f"{''.join(row)}</tr>\n" for row in zip(starts, *columns, strict=True))
        )


def places_of(names: Iterable[Iterable[str]], places: Mapping[str, int]) -> list[list[int]]:
    """For each group of names, the places of those that the map knows."""
    return [[places[name] for name in group if name in places] for group in names]


def findings_context(findings: Sequence[Finding], places: Mapping[str, int]) -> dict[str, Any]:
    """`faults` and `notes` as the template shows them, and how many faults were left out."""
    faults = [finding for finding in findings if finding.severity != "info"]
    notes = [finding for finding in findings if finding.severity == "info"]
    return {
        "faults": [_shown(finding, places) for finding in faults[:MOST_FINDINGS]],
        "faults_left_out": max(0, len(faults) - MOST_FINDINGS),
        "notes": [_shown(finding, places) for finding in notes],
    }


def _shown(finding: Finding, places: Mapping[str, int]) -> dict[str, Any]:
    advice, pasted = split_suggestion(finding.suggestion)
    return {
        "severity": finding.severity,
        "code": finding.code.replace("-", " "),
        "message": printable(finding.message, lines=True),
        "advice": printable(advice),
        "pasted": printable(pasted, lines=True),
        "see": cited([one for one in finding.sources if one not in finding.message]),
        "points": places_of([finding.points], places)[0],
        "sources": [printable(source) for source in finding.sources],
    }


def document_findings(document: Mapping[str, Any]) -> list[Finding]:
    """The findings of a JSON document."""
    return [
        Finding(
            finding["code"],
            finding["severity"],
            finding["message"],
            tuple(finding.get("points") or ()),
            tuple(finding.get("sources") or ()),
            finding.get("suggestion"),
        )
        for finding in document.get("findings") or ()
    ]
