"""The result as a JSON file."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic import Field

import surveynet


class JsonReporter(surveynet.Reporter):
    """The whole result, for programs and for `survey compare`."""

    name = "json"

    file: str | None = Field(None, description="The file's name; result.json by default")

    def report(self, result: surveynet.Result, output: surveynet.Output) -> None:
        # A check or a plan must not replace the adjusted result.
        default = "result.json" if result.job == "process" else f"{result.job}.json"
        with output.open(self.file or default) as stream:
            result.write_json(stream)

    def present(self, document: Mapping[str, Any], output: surveynet.Output) -> None:
        with output.open(self.file or f"{document['type']}.json") as stream:
            json.dump(document, stream, indent=1, allow_nan=False)


@surveynet.hookimpl
def survey_reporters() -> list[type[surveynet.Reporter]]:
    return [JsonReporter]
