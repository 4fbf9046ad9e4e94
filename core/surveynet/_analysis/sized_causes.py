"""The odds of causes whose size is estimated: outliers, control, heights, constants, scales."""

import math
from functools import partial
from typing import Any

from surveynet._analysis.hypothesis import OUTLIER_PRIOR, Hypothesis, any_size, any_vector
from surveynet._analysis.sized_findings import (
    tell_constant,
    tell_control,
    tell_height,
    tell_index,
    tell_outlier,
    tell_scale,
)
from surveynet._analysis.snooping import Fault
from surveynet._analysis.telling import Teller
from surveynet._arrays import Floats


def _height_density(sizes: Floats, sigmas: Floats) -> float:
    """Tripods and poles are misread by a few centimetres to a few metres."""
    size = abs(float(sizes[0]))
    return math.log((size + 1e-4) ** 2 / (size + 0.03) ** 3 / 8) - max(size - 3, 0) * 3


def _constant_density(sizes: Floats, sigmas: Floats) -> float:
    """Prism constants differ by up to some 40 mm."""
    size = abs(float(sizes[0]))
    return math.log(10) - max(size - 0.045, 0) / 0.03


def _scale_density(sizes: Floats, sigmas: Floats) -> float:
    """Beyond a few parts in a thousand it is a unit, which has its own cause, or no scale error."""
    return any_size(sizes, sigmas) - 3 * math.log1p(abs(float(sizes[0])) / 0.005)


def _index_density(sizes: Floats, sigmas: Floats) -> float:
    """Index errors reach a few minutes of arc."""
    return any_size(sizes, sigmas) - max(abs(float(sizes[0])) - 0.001, 0) / 0.0003


def hypothesis_of(fault: Fault, teller: Teller) -> Hypothesis:
    """A fault, as the cause that it stands for."""
    rows = fault.effect.rows
    common: dict[str, Any] = {"scope": rows, "freedom": fault.effect, "fault": fault}
    if fault.nature == "control":
        label = (
            f"an error in the fixed {('position', 'height')[fault.part]} of "
            f"{teller.names[fault.point]}"
        )
        # Control that one observation reaches is no likelier to be wrong than that observation.
        prior = OUTLIER_PRIOR * (3 if len(rows) > 1 else 0.2)
        return Hypothesis(
            "control-disagrees",
            prior,
            tell=partial(tell_control, teller, fault),
            size_density=any_vector,
            label=label,
            **common,
        )
    if fault.nature == "height":
        tell = partial(tell_height, teller, fault)
        where = teller.describe(teller.trials.records_of(rows))
        label = f"a wrong {'target or antenna' if fault.part else 'instrument'} height in {where}"
        label += f" ({teller.table.source(rows[0])})"
        # The same mistake at every visit to a point is rare.
        prior = OUTLIER_PRIOR * (
            2
            if len(set(teller.table.station[rows])) == 1 or len(set(teller.table.target[rows])) == 1
            else 0.3
        )
        prior *= (
            0.1
            if teller.trials.model.network.held[fault.point, 2]
            and len(rows) == len(teller.trials.model.moving(fault.point, [2]).rows) > 1
            else 1
        )
        return Hypothesis(
            "wrong-height",
            prior,
            tell=tell,
            size_density=_height_density,
            label=label,
            **common,
        )
    if fault.nature == "index":
        return Hypothesis(
            "index-error",
            3 * OUTLIER_PRIOR,
            tell=partial(tell_index, teller, fault),
            size_density=_index_density,
            label="an index error",
            **common,
        )
    wide = 10 if fault.scope in ("instrument", "file") else 0.1
    if fault.nature == "constant":
        tell = partial(tell_constant, teller, fault)
        return Hypothesis(
            "prism-constant",
            wide * OUTLIER_PRIOR,
            tell=tell,
            size_density=_constant_density,
            label="a wrong prism constant",
            **common,
        )
    if fault.nature == "scale":
        prior = OUTLIER_PRIOR * (wide if wide > 1 else 0.03)
        return Hypothesis(
            "scale-mismatch",
            prior,
            tell=partial(tell_scale, teller, fault),
            size_density=_scale_density,
            label="a scale error",
            **common,
        )
    records = teller.origins(rows)
    is_vector = len(rows) > 1 and not teller.trials.is_angle[rows].any()
    density = any_vector if is_vector else any_size
    prior = OUTLIER_PRIOR * (1 if len(rows) == 1 or is_vector else 0.1)
    label = f"an error in {teller.describe(records)} ({teller.records.source(records[0])})"
    return Hypothesis(
        "outlier",
        prior,
        tell=partial(tell_outlier, teller, rows),
        size_density=density,
        label=label,
        **common,
    )
