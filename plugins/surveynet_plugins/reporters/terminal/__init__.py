"""The report on standard output."""

from typing import Annotated

from pydantic import Field

import surveynet


class Terminal(surveynet.Reporter):
    """The verdict, the findings and the main tables, on standard output."""

    name = "terminal"
    reports_failure = True

    points: Annotated[int, Field(ge=0, description="The most points to list.")] = 60
    observations: Annotated[
        int, Field(ge=0, description="The most observations, closures or checks to list.")
    ] = 10

    def report(self, result: surveynet.Result, output: surveynet.Output) -> None:
        """Print the report."""
        from surveynet_plugins.reporters.terminal._report import print_report

        print_report(result, self.points, self.observations)


@surveynet.hookimpl
def survey_reporters() -> list[type[surveynet.Reporter]]:
    """The terminal reporter."""
    return [Terminal]
