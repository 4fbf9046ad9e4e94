"""Reads, reduces, adjusts and diagnoses land-survey field data.

The names here, in `surveynet.units` and in `surveynet.testing` are the whole public surface.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from surveynet._console import print_json, progress
    from surveynet._contracts import (
        Correction,
        Derived,
        Model,
        Prediction,
        Reader,
        Reduction,
        Reporter,
        Sights,
        Site,
        Unknown,
        hookimpl,
    )
    from surveynet._fieldbook import FieldBook
    from surveynet._findings import Finding, InputError, NoResultError
    from surveynet._input_file import InputFile
    from surveynet._instrument import Instrument
    from surveynet._jobs import check, process, read
    from surveynet._observations import Observations
    from surveynet._output import Output
    from surveynet._projection import Projection
    from surveynet._reporting import present
    from surveynet._result import Result
    from surveynet._table import Table

__all__ = [
    "Correction",
    "Derived",
    "FieldBook",
    "Finding",
    "InputError",
    "InputFile",
    "Instrument",
    "Model",
    "NoResultError",
    "Observations",
    "Output",
    "Prediction",
    "Projection",
    "Reader",
    "Reduction",
    "Reporter",
    "Result",
    "Sights",
    "Site",
    "Table",
    "Unknown",
    "check",
    "hookimpl",
    "present",
    "print_json",
    "process",
    "progress",
    "read",
]

# Imported on first use, so that `survey --help` does not wait for numpy.
_MODULES = (
    "_findings",
    "_console",
    "_input_file",
    "_table",
    "_result",
    "_output",
    "_observations",
    "_fieldbook",
    "_instrument",
    "_contracts",
    "_projection",
    "_reporting",
    "_jobs",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module in _MODULES if name in __all__ else ():
            if (found := vars(import_module(f"surveynet.{module}")).get(name)) is not None:
                return found
        raise AttributeError(f"module 'surveynet' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __all__
