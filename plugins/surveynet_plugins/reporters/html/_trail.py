"""Each listed observation's way from the field file to its residual."""

from typing import Any

import numpy as np

from surveynet import Result
from surveynet_plugins.reporters._display import (
    Array,
    Units,
    fixed,
    numbers,
    printable,
    sources,
    texts,
    words,
)


def trails(result: Result, rows: Array) -> dict[str, Any]:
    """Three groups of steps, each a label and a text for every row; empty where it has none."""
    units, shown = Units.of(result), result.observations.take(rows)
    is_angle = texts(shown, "quantity") == "angle"

    def with_units(cells: list[str], names: list[str]) -> list[str]:
        return [cell and f"{cell} {name}" for cell, name in zip(cells, names, strict=True)]

    def whole(name: str) -> list[str]:
        return with_units(units.values(numbers(shown, name), is_angle), units.names(is_angle))

    def fine(values: Array, *, signed: bool = False) -> list[str]:
        cells = units.fine_values(values, is_angle, signed=signed)
        return with_units(cells, units.names(is_angle, fine=True))

    def length(values: Array) -> list[str]:
        cells = units.lengths(np.where(values == 0, np.nan, values), 3)
        return with_units(cells, [units.length] * len(rows))

    weight, count = numbers(shown, "weight"), numbers(shown, "count")
    adjusted_as = texts(shown, "adjusted_as")
    effect = units.fine_lengths(numbers(shown, "coordinate_effect"))
    amounts, attributes = result.reductions.take(rows), result.attributes.take(rows)
    groups = {
        "Record": [
            ("Source", [printable(source) for source in sources(shown)]),
            ("Instrument", [printable(name) for name in texts(shown, "instrument")]),
            ("Derived by", [printable(name) for name in texts(shown, "derived_by")]),
            ("Instrument height", length(numbers(shown, "instrument_height"))),
            ("Target height", length(numbers(shown, "target_height"))),
            ("Repetitions", fixed(np.where(count > 1, count, np.nan), 0)),
            *(
                (printable(name), _attribute(name, column))
                for name, column in attributes.columns.items()
            ),
        ],
        "Reduction": [
            ("Observed", whole("observed")),
            *((name, fine(column, signed=True)) for name, column in amounts.columns.items()),
            ("Reduced", whole("reduced")),
            ("Adjusted as", words(np.where(adjusted_as == shown["kind"], "", adjusted_as))),
            ("Length of the line", length(numbers(shown, "length"))),
        ],
        "Adjustment": [
            ("Status", words(texts(shown, "status"))),
            ("A priori σ (weight 1/σ²)", fine(numbers(shown, "sigma"))),
            ("Robust weight factor", fixed(np.where(weight == 1, np.nan, weight), 3)),
            ("Residual", fine(numbers(shown, "residual"), signed=True)),
            ("Standardized", fixed(numbers(shown, "standardized_residual"), 2, signed=True)),
            ("Redundancy", fixed(numbers(shown, "redundancy"), 3)),
            ("Detectable error", fine(numbers(shown, "detectable_error"))),
            ("Its effect on the points", with_units(effect, [units.fine_length] * len(rows))),
        ],
    }
    return {title: [step for step in steps if any(step[1])] for title, steps in groups.items()}


def _attribute(name: str, column: Array) -> list[str]:
    if column.dtype.kind != "f":
        return [printable(value) for value in column]
    unit = {"pressure": " hPa", "temperature": " °C", "humidity": " %", "length": " m", "rms": " m"}
    return ["" if np.isnan(value) else f"{value:.10g}{unit.get(name, '')}" for value in column]
