"""Slips in who is who: a wrong target or station, and control that is mixed up."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from surveynet._analysis.hypothesis import OUTLIER_PRIOR, Hypothesis
from surveynet._analysis.linear_model import Effect
from surveynet._analysis.listings import swap_message
from surveynet._analysis.telling import Teller, exchange_message
from surveynet._analysis.value_slips import PLAUSIBLE, transpositions
from surveynet._arrays import Floats, Integers, horizontal_length
from surveynet._findings import Finding
from surveynet._job import AXES_OF_PART, AXIS_NAMES, Role
from surveynet._wording import entries

_MOST_CANDIDATES = 150
_MOST_KEPT = 4
_KEYS = {"station": "from", "target": "to", "backsight": "backsight"}


def _any_turn(sizes: Floats, sigmas: Floats) -> float:
    return -math.log(2 * math.pi)


def name_slips(teller: Teller, row: int, suspected: Integers, scale: float) -> Iterator[Hypothesis]:
    """The wrong names that could have spoilt this row. `suspected` are all the suspects' rows."""
    table = teller.table
    if table.station[row] == table.target[row]:
        return
    shot, setup = table.shot == table.shot[row], table.setup == table.setup[row]
    on_line = (table.station == table.station[row]) & (table.target == table.target[row])
    in_setup = np.flatnonzero(setup)
    # The records next to it in the file, as far as they are from the same station.
    in_file = np.flatnonzero(table.file == table.file[row])
    others = table.line[in_file][table.station[in_file] != table.station[row]]
    before, after = (
        others[others < table.line[row]].max(initial=0),
        others[others > table.line[row]].min(initial=2**30),
    )
    run = setup & (table.line > before) & (table.line < after)
    suspects = setup & np.isin(table.shot, table.shot[suspected])
    groups = [
        ("target", shot, 1.0),
        ("target", on_line & setup, 1.0),
        ("target", on_line, 0.3),
        ("station", run, 1.0),
        ("station", setup, 1.0),
        ("station", suspects, 0.1),
        ("station", setup & ~suspects, 0.1),
        (
            "station",
            shot,
            0.02 if shot.sum() == 1 and teller.trials.turning(np.array([row]))[0] else 0.2,
        ),
    ]
    if table.backsight[row] >= 0:
        groups += [
            ("backsight", shot, 0.5),
            ("backsight", setup & (table.backsight == table.backsight[row]), 0.5),
        ]
    seen = set()
    for end, chosen, prior in groups:
        rows = np.flatnonzero(chosen)
        if 0 < len(rows) <= 150 and (end, rows.tobytes()) not in seen:
            seen.add((end, rows.tobytes()))
            whole_set = end == "station" and teller.trials.turning(rows).sum() > 1
            yield from _renamed(teller, end, rows, prior, in_setup if whole_set else None, scale)
    for other in suspected[setup[suspected] & (table.target[suspected] != table.target[row])][:6]:
        yield from _exchanged(teller, row, int(other), scale)


def _candidates(teller: Teller, end: str, rows: Integers) -> tuple[Integers, Floats]:
    """The points that the name may stand for, and each one's share of the chance."""
    table, network = teller.table, teller.trials.model.network
    positions, row = teller.trials.state.positions, rows[0]
    named = getattr(table, end)[row]
    usable = np.isnan(positions[:, network.column[named] >= 0]).sum(axis=1) == 0
    usable &= ((network.column >= 0) | teller.job.points.has_role(Role.FIXED))[
        :, network.column[named] >= 0
    ].all(axis=1)
    for column in (table.station, table.target, table.backsight):
        usable[column[rows][column[rows] >= 0]] = False
    points = np.flatnonzero(usable)
    anchor = table.target[row] if end == "station" else table.station[row]
    distance = horizontal_length(positions[points] - positions[anchor])
    sample = slice(0, None, max(1, len(table) // 500))
    lengths = horizontal_length(positions[table.target[sample]] - positions[table.station[sample]])
    lengths = lengths[lengths > 0]
    reach = np.quantile(lengths, 0.75) if len(lengths) else 1.0
    share = 1 / (1 + np.nan_to_num(distance / reach, nan=1.0) ** 4)
    if end == "target":  # a target is seldom sighted twice in a set
        share *= np.where(np.isin(points, table.target[table.setup == table.setup[row]]), 0.3, 1)
    share /= share.sum() or 1
    nearest = np.argsort(-share, kind="stable")[:_MOST_CANDIDATES]
    if len(points) > _MOST_CANDIDATES and np.isnan(distance).all():  # levelling: by height alone
        wanted = positions[anchor, 2] + table.value[row] * (-1 if end == "station" else 1)
        nearest = np.argsort(np.abs(positions[points, 2] - wanted))[:_MOST_CANDIDATES]
    return points[nearest], share[nearest]


def _renamed(
    teller: Teller, end: str, rows: Integers, prior: float, whole_set: Integers | None, scale: float
) -> Iterator[Hypothesis]:
    trials, table = teller.trials, teller.table
    points, shares = _candidates(teller, end, rows)
    records = trials.records_of(rows)
    rows = trials.rows_of(records)
    if not len(points):
        return
    column = getattr(teller.records, end)[records]
    setups = None
    if end == "station" and trials.turning(rows).sum() == 1:
        if (trials.turning(np.flatnonzero(table.setup == table.setup[rows[0]]))).sum() < 3:
            return  # the one that would be left says nothing, so any station near the line fits
        # A lone direction belongs to the other station's own set.
        own = np.flatnonzero(
            trials.turning(np.arange(len(table))) & (table.file == table.file[rows[0]])
        )
        of_station = np.full(len(table.names), -1)
        of_station[table.station[own]] = own
        points, shares = points[of_station[points] >= 0], shares[of_station[points] >= 0]
        setups = of_station[points]
        if not len(points):
            return
    outcomes = trials.edited(records, {end: np.where(column < 0, -1, points[:, None])}, setups)
    misfit = trials.misfit(rows, outcomes)
    code = "wrong-station" if end == "station" else "wrong-target"
    turning = rows[trials.turning(rows)]
    for index in np.argsort(misfit)[:_MOST_KEPT]:
        if misfit[index] < PLAUSIBLE * scale:
            point, name = int(points[index]), teller.names[points[index]]
            hypothesis = Hypothesis(
                code,
                OUTLIER_PRIOR * prior * float(shares[index]),
                rows,
                partial(_tell_renamed, teller, code, end, records, point),
                (rows, outcomes[index]),
                label=f"that the {end} was {name}",
            )
            if whole_set is not None:
                turn = Effect(turning, np.ones((len(turning), 1)))
                hypothesis = replace(
                    hypothesis,
                    scope=np.union1d(whole_set, rows),
                    freedom=turn,
                    size_density=_any_turn,
                )
            yield hypothesis


def _tell_renamed(
    teller: Teller,
    code: str,
    end: str,
    records: Integers,
    point: int,
    sizes: Floats,
    sigmas: Floats,
) -> Finding:
    table, name = teller.records, teller.names[point]
    booked = int(getattr(table, end)[records].max())
    verb = "were" if len(set(table.target[records])) > 1 else "was"
    where = {"station": "made from", "target": "to", "backsight": "turned from"}[end]
    message = (
        f"{teller.describe(records)} {verb} really {where} {name}, not {teller.names[booked]}: "
        "with that name it fits."
    )
    ends = [int(table.target[records[0]])] * (verb == "was") if end == "station" else []
    points = (
        [booked, *ends, point]
        if end == "station"
        else [int(table.station[records[0]]), booked, point]
    )
    mend = teller.correction(records, {_KEYS[end]: name}, whole_lines=end != "backsight")
    return teller.finding(code, message, records, mend, points=points)


def _exchanged(teller: Teller, row: int, other: int, scale: float) -> Iterator[Hypothesis]:
    """Two targets of one setup under each other's names."""
    trials, table = teller.trials, teller.records
    first, second = (int(teller.table.target[r]) for r in (row, other))
    sighted = (teller.table.setup == teller.table.setup[row]) & np.isin(
        teller.table.target, [first, second]
    )
    records = trials.records_of(np.flatnonzero(sighted))
    rows, is_first = trials.rows_of(records), table.target[records] == first
    outcome = trials.edited(records, {"target": np.where(is_first, second, first)[None]})
    if not trials.misfit(rows, outcome)[0] < PLAUSIBLE * scale:
        return
    names, station = teller.names[[first, second]], int(table.station[records[0]])

    def tell(sizes: Floats, sigmas: Floats) -> Finding:
        message = exchange_message(teller.names[station], *names)
        mend = teller.correction(records[is_first], {"to": names[1]}, True) + teller.correction(
            records[~is_first], {"to": names[0]}, True
        )
        return teller.finding(
            "swapped-points", message, records, mend, points=[first, second, station]
        )

    yield Hypothesis(
        "swapped-points",
        0.05 * OUTLIER_PRIOR,
        rows,
        tell,
        (rows, outcome[0]),
        label=f"that {names[0]} and {names[1]} are swapped",
    )


def control_slips(teller: Teller, point: int, part: int, scale: float) -> Iterator[Hypothesis]:
    """Mistakes in a held point's listing."""
    job, model, axes = teller.job, teller.trials.model, AXES_OF_PART[part]
    listed, name = job.points.listed, teller.names[point]

    def tried(
        code: str,
        prior: float,
        points: list[int],
        places: Floats,
        message: str,
        mend: dict[str, Any],
    ) -> Iterator[Hypothesis]:
        held = [model.network.held[p].any() for p in points]
        moved = [p for p, is_held in zip(points, held, strict=True) if is_held]
        rows = np.unique(
            np.concatenate(
                [
                    model.moving(p, np.flatnonzero(model.network.held[p]).tolist()).rows
                    for p in moved
                ]
            )
        )
        records = teller.trials.records_of(rows)
        unedited = {"value": teller.records.value[records][None]}
        new = dict(
            zip(moved, np.where(model.network.held[moved], places[held], np.nan), strict=True)
        )
        outcome = teller.trials.edited(records, unedited, places=new)[0]
        outcome = outcome[np.isin(teller.trials.rows_of(records), rows)]
        if teller.trials.misfit(rows, outcome[None])[0] < PLAUSIBLE * scale:
            sources = tuple(source for p in points for source in job.point_sources(p, part))
            finding = Finding(
                code,
                "error",
                message,
                tuple(teller.names[points]),
                sources,
                entries("corrections", [mend]),
            )
            yield Hypothesis(
                code,
                prior * OUTLIER_PRIOR,
                rows,
                lambda *_: finding,
                (rows, outcome),
                label=f"that {message[0].lower()}{message[1:-1].partition(', or ')[0]}",
            )

    if not part:
        message = f"East and north of point {name} are swapped in its listing."
        yield from tried(
            "swapped-axes", 1, [point], listed[[point]][:, [1, 0, 2]], message, {"swap_axes": name}
        )
    for axis in axes:
        others = transpositions(listed[point, axis], "length", job.units)
        effect = model.moving(point, [axis])
        for other in others:
            shift = other - listed[point, axis]
            linear = model.misclosure[effect.rows] - effect.columns[:, 0] * shift
            # For a small shift the linear model can rule it out, and far more cheaply.
            if (part or abs(shift) < 2) and teller.trials.misfit(effect.rows, linear[None])[
                0
            ] > PLAUSIBLE * scale:
                continue
            place = listed[[point]].copy()
            place[0, axis], right = other, teller.value(other)
            message = (
                f"Two digits are transposed in the {AXIS_NAMES[axis]} of point {name}: "
                f"{teller.value(listed[point, axis])} should be {right}."
            )
            yield from tried(
                "transposed-digits",
                0.5 / len(others),
                [point],
                place,
                message,
                {"point": name, "set": {AXIS_NAMES[axis]: right}},
            )
    partners = np.flatnonzero(~np.isnan(listed[:, axes[0]]) & (np.arange(len(listed)) != point))
    # The likeliest partners: other control, and whatever is listed where this point seems to be.
    apart = np.linalg.norm(
        (listed[partners] - model.solution.state.positions[point])[:, axes], axis=1
    )
    is_held = model.network.held[partners].any(axis=1)
    likeliest = np.union1d(
        partners[np.argsort(apart)[:3]], partners[is_held][np.argsort(apart[is_held])[:20]]
    )
    for other in likeliest.tolist():
        names = list(teller.names[[point, other]])
        message = swap_message(job, point, other)
        yield from tried(
            "swapped-points",
            1 / len(likeliest),
            [point, other],
            listed[[other, point]],
            message,
            {"swap_points": names},
        )
