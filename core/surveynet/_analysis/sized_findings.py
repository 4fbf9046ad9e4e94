"""The findings for causes of estimated size, each with the correction that mends it."""

import math
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from surveynet._analysis.snooping import Fault
from surveynet._analysis.telling import Teller
from surveynet._arrays import Floats, Integers, horizontal_length, wrap
from surveynet._choices import chain_with
from surveynet._findings import Finding, counted, listing
from surveynet._job import AXES_OF_PART, AXIS_NAMES, PART_NAMES, Job
from surveynet._observations import in_words
from surveynet._projection import EARTH_RADIUS
from surveynet._wording import entries

# No distance meter or projection is further off, so such a scale must not be estimated away.
_LARGEST_SCALE_PPM = 10_000
# The same for a prism's constant, and for a tripod or a pole, in metres.
_LARGEST_CONSTANT = 1.0
_LARGEST_HEIGHT = 10.0
_STEEPEST_GEOID = 1e-4
_BEYOND_A_SLIP = (
    "No prism or tripod accounts for so much. Check the names, the units and the setups."
)


def tell_outlier(teller: Teller, rows: Integers, sizes: Floats, sigmas: Floats) -> Finding:
    records, kinds = teller.origins(rows), list(teller.table.kinds)
    sizes = np.where(teller.trials.is_angle[rows], wrap(sizes), sizes)
    worst = int(np.argmax(np.abs(sizes) / np.where(sigmas > 0, sigmas, np.inf)))
    quantity = teller.quantity(rows[worst])
    size = math.degrees(sizes[worst]) if quantity == "angle" else float(sizes[worst])
    kind = kinds[teller.table.kind[rows[worst]]]
    if kind in AXIS_NAMES:
        point = int(teller.table.target[rows[0]])
        message = (
            f"The observed {kind} of {teller.names[point]} disagrees with the network by "
            f"{teller.size(size)}."
        )
        mend = entries("exclude", teller.selectors(records))
        if teller.table.instrument[rows[0]] == len(teller.job.instruments) - 1:
            mend = entries(
                "corrections",
                [{"point": teller.names[point], "set": {"release": PART_NAMES[kind == "height"]}}],
            )
        return teller.finding("control-disagrees", message, records, mend, size=size)
    if teller.records.is_kind("dx", "dy", "dz")[
        records
    ].any():  # a geocentric vector goes as a whole
        records = teller.trials.records_of(rows)
    amounts = [
        teller.size(value, teller.quantity(row), "+")
        + (
            f" in {in_words(kinds[teller.table.kind[row]])}"
            if len(records) > 1 or teller.table.id[row] not in records
            else ""
        )
        for row, value in zip(rows, sizes, strict=True)
    ]
    ratio = abs(sizes[worst]) / sigmas[worst]
    message = f"{teller.describe(records)} is off by {listing(amounts)}"
    message += f", {ratio:.1f} times its standard deviation." if ratio < 100 else "."
    if (
        len(rows) > 1
        and teller.trials.is_angle[rows].any()
        and (np.abs(sizes) > 30 * sigmas).sum() > 1
    ):
        message += (
            " The whole sight is off: its station may be wrong, or the name "
            f"{teller.names[teller.table.target[rows[0]]]} may "
            "stand for two places."
        )
    return teller.finding(
        "outlier", message, records, entries("exclude", teller.selectors(records)), size=size
    )


def tell_control(teller: Teller, fault: Fault, sizes: Floats, sigmas: Floats) -> Finding:
    name, job = teller.names[fault.point], teller.job
    # `sizes` is where the observations put it, less where it is listed.
    if fault.part:
        size = mended = -float(sizes[0])
        alone = -float(teller.trials.model.sizes_alone(fault.effect)[0])
        size = alone if 0.5 < abs(alone - mended) / sigmas[0] < 3 else mended
        message = (
            f"The fixed height of {name} is {teller.size(abs(size))} too "
            f"{'high' if size > 0 else 'low'} for the observations"
        )
        if size != mended:
            message += (
                f" as they stand, and {teller.size(abs(mended))} with the other faults mended"
            )
    else:
        size = float(np.hypot(*sizes))
        shifts = [
            f"{teller.size(s, sign='+')} {AXIS_NAMES[axis]}"
            for s, axis in zip(sizes, AXES_OF_PART[0], strict=True)
        ]
        message = (
            f"The observations put the fixed point {name} at {teller.size(size)} from its listed "
            f"place ({', '.join(shifts)})"
        )
    message += (
        f" (± {teller.size(float(sigmas.max()))}). The mark has moved, or its listing is wrong."
    )
    message += _geoid_doubt(teller, fault.effect.rows, size) if fault.part else ""
    mend = entries("corrections", [{"point": name, "set": {"release": PART_NAMES[fault.part]}}])
    return Finding(
        "control-disagrees",
        "error",
        message,
        (name,),
        job.point_sources(fault.point, fault.part),
        mend,
        size,
    )


def tell_height(teller: Teller, fault: Fault, sizes: Floats, sigmas: Floats) -> Finding:
    table, rows, name = teller.records, fault.effect.rows, teller.names[fault.point]
    records, size = teller.trials.records_of(rows), float(sizes[0])
    amount = f"{teller.size(abs(size))} too {'small' if size > 0 else 'large'}"
    if table.is_kind("dx", "d_east")[records].any():
        # Vectors run from mark to mark, so the correction goes into their components.
        mend = []
        for row, slope in zip(rows, fault.effect.columns[:, 0], strict=True):
            for record, share in _components(teller, row, slope):
                mend += teller.correction(np.array([record]), {"add": teller.value(-share * size)})
        where = (
            teller.describe(records)
            if len(set(table.shot[records])) == 1
            else f"all {len(set(table.shot[records]))} vectors there"
        )
        either = (
            " (or the other way round at the other end)"
            if len(set(table.shot[records])) == 1
            else ""
        )
        message = f"The antenna height at {name} is {amount}{either}, in {where}."
        message += _geoid_doubt(teller, rows, size)
        return teller.finding(
            "wrong-height",
            message,
            records,
            mend,
            points=[fault.point, *table.station[records[:1]]],
            size=size,
        )
    key = ("instrument_height", "target_height")[fault.part]
    booked = getattr(table, key)[records]
    if abs(booked[0] + size) > _LARGEST_HEIGHT:
        message = f"The heights from {teller.describe(records)} are off by {teller.size(size)}."
        return teller.finding("outlier", message, records, _BEYOND_A_SLIP, size=size)
    mend = [
        entry
        for height in np.unique(booked)
        for entry in teller.correction(
            records[booked == height], {key: teller.value(height + size)}, True
        )
    ]
    message = (
        f"The {key.replace('_', ' ')} at {name} is {amount}: booked as {teller.size(booked[0])}, "
        f"but {teller.describe(records)} fit {teller.size(booked[0] + size)}."
    ).replace(" fit ", " fits " if len(set(table.target[records])) == 1 else " fit ")
    if fault.part:
        message += _same_pole(teller, records)
    points = [fault.point] if fault.part == 0 else [int(table.station[records[0]]), fault.point]
    return teller.finding("wrong-height", message, records, mend, points=points, size=size)


def _geoid_doubt(teller: Teller, rows: Integers, size: float) -> str:
    """Vectors give heights above the ellipsoid; levelling and benchmarks, above the geoid."""
    job, table, positions = teller.job, teller.table, teller.trials.state.positions
    if job.projection is None or isinstance(job.projection.geoid, Path):
        return ""
    lengths = horizontal_length(positions[table.target[rows]] - positions[table.station[rows]])
    by_satellite = teller.records.is_kind("dx")[teller.trials.records_of(rows)].any()
    mixed = teller.records.is_kind("height_difference", "zenith").any()
    mixed |= teller.trials.model.network.held[:, 2].sum() > 1
    if by_satellite and mixed and (abs(size) < _STEEPEST_GEOID * lengths).any():
        return " The project has no geoid grid, so the geoid's slope could cause this too."
    return ""


def _same_pole(teller: Teller, records: Integers) -> str:
    """Instruments keep a target height until it is changed, and side shots cannot show it."""
    table, first = teller.table, records[0]
    alike = (table.setup == teller.records.setup[first]) & (
        table.target_height == teller.records.target_height[first]
    )
    checked = ~np.isnan(teller.trials.model.statistics.test_weight)
    alike &= ~np.isin(table.target, table.target[checked])
    if not alike.any():
        return ""
    names = listing(dict.fromkeys(teller.names[table.target[alike]]))
    return f" The same height is booked for {names}, which nothing checks."


def _components(teller: Teller, row: int, slope: float) -> list[tuple[int, float]]:
    """The records behind a vector's row, and how much each changes with its height."""
    table, projection = teller.table, teller.job.projection
    if table.id[row] < len(teller.records) or projection is None:
        return [(int(table.id[row]), slope)]
    place = projection.to_geographic(teller.trials.state.positions[[table.target[row]]])
    up = projection.horizon(*place)[0, 2]
    return [
        (int(r), slope * up["xyz".index(teller.kind(r)[1])])
        for r in teller.origins(np.array([row]))
    ]


def _whose(teller: Teller, fault: Fault) -> str:
    table, row = teller.table, fault.effect.rows[0]
    instrument = teller.job.instrument_names[table.instrument[row]]
    where = {
        "setup": f"from {teller.names[table.station[row]]}",
        "target": f"to {teller.names[table.target[row]]}",
        "instrument": f"of {instrument}" if instrument in teller.job.project.instruments else "",
    }.get(
        fault.scope
    ) or f"in {listing(sorted({table.files[f] for f in table.file[fault.effect.rows]}))}"
    return f"The {counted(len(fault.effect.rows), 'distance')} {where}"


def tell_constant(teller: Teller, fault: Fault, sizes: Floats, sigmas: Floats) -> Finding:
    size, records = float(sizes[0]), teller.origins(fault.effect.rows)
    if abs(size) > _LARGEST_CONSTANT:
        message = f"{_whose(teller, fault)} are off by some {teller.size(size, sign='+')}."
        return teller.finding("outlier", message, records, _BEYOND_A_SLIP, points=[], size=size)
    message = (
        f"{_whose(teller, fault)} are all {teller.size(abs(size))} too "
        f"{'long' if size > 0 else 'short'} "
        f"(± {teller.size(float(sigmas[0]))}), as with a wrong prism constant."
    )
    points = {
        "setup": [teller.records.station[records[0]]],
        "target": [teller.records.target[records[0]]],
    }.get(fault.scope, [])
    return teller.finding(
        "prism-constant",
        message,
        records,
        teller.correction(records, {"add": teller.value(-size)}),
        points=points,
        size=size,
    )


def tell_index(teller: Teller, fault: Fault, sizes: Floats, sigmas: Floats) -> Finding:
    table, size = teller.records, float(sizes[0])
    file = teller.table.file[fault.effect.rows[0]]
    records = np.flatnonzero((table.file == file) & table.is_kind("zenith"))
    message = (
        f"The zenith angles in {table.files[file]} are all {teller.size(abs(size), 'angle')} too "
        f"{'large' if size > 0 else 'small'} (± {teller.size(float(sigmas[0]), 'angle')}), as with "
        "an index error in one face, or a wrong refraction on long lines."
    )
    mend = teller.correction(records, {"add": teller.value(-size, "angle")})
    finding = teller.finding(
        "index-error", message, records, mend, points=[], size=math.degrees(size)
    )
    return replace(finding, sources=finding.sources[:10])


def tell_scale(teller: Teller, fault: Fault, sizes: Floats, sigmas: Floats) -> Finding:
    job, records = teller.job, teller.origins(fault.effect.rows)
    ppm, sigma = 1e6 * float(sizes[0]), 1e6 * float(sigmas[0])
    whose, sense = _whose(teller, fault), "longer" if ppm > 0 else "shorter"
    if abs(ppm) > _LARGEST_SCALE_PPM:
        message = (
            f"{whose} are about {abs(ppm) / 1e4:.0f} % {sense} than the rest of the network, "
            "which is too much for an instrument's scale."
        )
        advice = (
            "Check their unit, and whatever else gives the network a scale. That may be control, "
            "vectors, or the instrument and target heights of zenith angles."
        )
        finding = teller.finding("scale-mismatch", message, records, advice, points=[], size=ppm)
        return replace(finding, sources=finding.sources[:10])
    message = (
        f"{whose} are {abs(ppm):.0f} ppm {sense} than the rest of the network (± {sigma:.1f} ppm)."
    )
    missing = _missing_reductions(
        job, teller.trials.state.positions, teller.table.station[fault.effect.rows]
    )
    subsets = [subset for size in range(len(missing) + 1) for subset in combinations(missing, size)]
    if not teller.records.is_kind("horizontal_distance", "slope_distance")[records].any():
        subsets = [()]
    # Of subsets that do equally well, the larger: those reductions belong in the chain anyway.
    best = min(
        subsets,
        key=lambda subset: (
            abs(ppm + sum(missing[name] for name in subset)) - 2 * sigma * len(subset)
        ),
    )
    left = ppm + sum(missing[name] for name in best)
    lines = []
    if best and abs(left) < abs(ppm):
        message += (
            f" The chain lacks {listing(repr(name) for name in best)}, which accounts for "
            f"{abs(ppm - left):.0f} ppm."
        )
        lines.append(chain_with(job, list(best)))
        if "ellipsoid" in best and job.project.geoid is None:
            message += (
                " The project also states no geoid: each 6.4 m of geoid height is 1 ppm more."
            )
            lines.append("# State the site's geoid height too, as 'geoid: ... m'.")
    elif job.projection is None and abs(ppm) < 1500:
        message += (
            " If the control is in a map projection, state its 'crs', so that 'ellipsoid' and "
            "'grid-scale' apply."
        )
    if not lines or abs(left) > 3 * sigma:
        instrument = job.instrument_names[teller.table.instrument[fault.effect.rows[0]]]
        mend: list[dict[str, Any]] = [{"instrument": instrument, "set": {"estimate": "scale"}}]
        if fault.scope != "instrument":
            mend = teller.correction(
                records, {"multiply": round(1 / (1 + (left if lines else ppm) / 1e6), 8)}
            )
        lines.append(entries("corrections", mend))
    finding = teller.finding(
        "scale-mismatch", message, records, "\n".join(lines), points=[], size=ppm
    )
    return replace(finding, sources=finding.sources[:10])


def _missing_reductions(job: Job, positions: Floats, stations: Integers) -> dict[str, float]:
    """The ppm that each reduction to the grid which the chain lacks would give."""
    projection = job.projection
    if projection is None or job.dimension == "3":
        return {}
    place = projection.to_geographic(positions[stations[:1000]])
    heights = np.concatenate([positions[:, 2], job.points.listed[:, 2]])
    height = np.median(heights[~np.isnan(heights)]) if not np.isnan(heights).all() else 0.0
    effects = {
        "ellipsoid": -1e6 * float(height + projection.geoid_height(*place).mean()) / EARTH_RADIUS,
        "grid-scale": 1e6
        * float(np.sqrt(np.abs(np.linalg.det(projection.distortion(*place)))).mean() - 1),
    }
    return {
        name: ppm for name, ppm in effects.items() if name not in [step.name for step in job.chain]
    }
