"""The reduced network as input to GNU Gama's gama-local."""

from typing import Annotated, Literal

from pydantic import Field

import surveynet
from surveynet import InputError, Output, Result
from surveynet_plugins.reporters.exports._shared import FileName


class Gkf(surveynet.Reporter):
    """The reduced observations in use, with their weights and the datum, for GNU Gama."""

    name = "gkf"

    file: FileName = "network.gkf"
    part: Annotated[
        Literal["plane", "height"] | None,
        Field(description="One part of a 2+1 job; left out, both, with one sigma0 between them."),
    ] = None

    def report(self, result: Result, output: Output) -> None:
        """Write the network."""
        from surveynet_plugins.reporters.exports._gama_network import network

        self._refuse_unsuited(result)
        with output.open(self.file) as stream:
            stream.writelines(network(result, self.part))

    def _refuse_unsuited(self, result: Result) -> None:
        if result.job != "process":
            cause = "the export 'gkf' needs an adjusted network"
            raise InputError(cause, remedy="Run 'survey process' with it.")
        if result.settings.frame == "ellipsoid":
            cause = "a .gkf network is flat, and this one was adjusted on the ellipsoid"
            raise InputError(cause, remedy="Adjust with 'dimension: 2+1', or leave out gkf.")
        if self.part and self.part not in [part.name for part in result.adjustments]:
            cause = f"the export 'gkf' finds no '{self.part}' adjustment in this job"
            raise InputError(cause, remedy="Leave out the option 'part'.")
        for adjustment in result.adjustments:
            if adjustment.parameters and self.part in (None, adjustment.name):
                cause = f"a .gkf network cannot estimate '{adjustment.parameters[0].name}'"
                raise InputError(cause, remedy="Take 'estimate' from the instrument, or omit gkf.")
