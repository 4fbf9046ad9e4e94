"""The report as one HTML file that works offline."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

import surveynet


class Html(surveynet.Reporter):
    """One offline page with the verdict, the map, the tables and the plots."""

    name = "html"

    file: Annotated[
        str | None,
        Field(min_length=1, description="The page's name; report.html, compare.html or sky.html."),
    ] = None
    template: Annotated[
        str | None, Field(min_length=1, description="A Jinja template, relative to the project.")
    ] = None
    observations: Annotated[
        int, Field(ge=1, description="The most observations to list; the worst come first.")
    ] = 5000

    def report(self, result: surveynet.Result, output: surveynet.Output) -> None:
        """Write the page of a result."""
        from surveynet_plugins.reporters.html._result_page import result_page

        self._write("report.html", result_page(result, self.observations), output)

    def present(self, document: Mapping[str, Any], output: surveynet.Output) -> None:
        """Write the page of a comparison or of a sky."""
        from surveynet_plugins.reporters.html._compare_page import compare_page
        from surveynet_plugins.reporters.html._sky_page import sky_page

        pages = {"compare": compare_page, "sky": sky_page}
        if document["type"] not in pages:
            raise surveynet.InputError(
                f"the reporter 'html' cannot show a '{document['type']}' document",
                remedy="Use the reporter json.",
            )
        self._write(f"{document['type']}.html", pages[document["type"]](document), output)

    def _write(self, page: str, context: Mapping[str, Any], output: surveynet.Output) -> None:
        from surveynet_plugins.reporters.html._render import render

        name = self.file or page
        template = output.project_folder / self.template if self.template else None
        text = render(page, context, template, output.folder / name)
        with output.open(name) as stream:
            stream.write(text)


@surveynet.hookimpl
def survey_reporters() -> list[type[surveynet.Reporter]]:
    """The HTML reporter."""
    return [Html]
