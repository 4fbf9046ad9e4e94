"""Running reporters."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from surveynet._console import tell
from surveynet._contracts import Reporter
from surveynet._job import Job
from surveynet._output import Output
from surveynet._registry import Registry, blame
from surveynet._result import Result
from surveynet._yaml import Document


def choose_reporters(job: Job, names: Sequence[str], default: Sequence[str]) -> list[Reporter]:
    """Those named on the command line, else the project's. All take the project's options."""
    stated = [
        job.registry.create(
            Reporter, choice.name, choice.model_extra, job.document, ("reports", place)
        )
        for place, choice in enumerate(job.project.reports or ())
        if not names or choice.name.lower() in map(str.lower, names)
    ]
    if not names and job.project.reports is not None:
        return stated
    by_name = {reporter.name.lower(): reporter for reporter in stated}
    return [
        by_name.get(name.lower()) or job.registry.create(Reporter, name, {}, Document(None))
        for name in dict.fromkeys(names or default)
    ]


def report(
    subject: Result | Mapping[str, Any], reporters: Sequence[Reporter], output: Output
) -> None:
    """Run the reporters. No earlier file is replaced until all the new ones are complete."""
    failed = isinstance(subject, Result) and subject.status == "failed"
    with output:
        for reporter in reporters:
            with blame(reporter):
                if not isinstance(subject, Result):
                    reporter.present(subject, output)
                elif reporter.reports_failure or not failed:
                    reporter.report(subject, output)
    for path in output.written:
        tell(f"Wrote {path}")
    if failed and not any(reporter.reports_failure for reporter in reporters):
        for finding in subject.findings if isinstance(subject, Result) else ():
            if finding.severity != "info":
                tell("\n".join(filter(None, [finding.message, finding.suggestion])))
    if failed and output.folder.is_dir():
        tell(f"No report was written. Any in {output.folder} are from an earlier run.")


def present(
    document: Mapping[str, Any], reports: Sequence[str], folder: Path, inputs: Iterable[Path] = ()
) -> None:
    """Have reporters, by name, write a command's JSON document into `folder`."""
    registry = Registry()
    reporters = [registry.create(Reporter, name, {}, Document(None)) for name in reports]
    report(document, reporters, Output(folder, inputs))
