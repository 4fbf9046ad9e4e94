"""Slips in a value that predict it exactly: a sign, two digits, a unit, or swapped components."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from surveynet._analysis.hypothesis import OUTLIER_PRIOR, Hypothesis
from surveynet._analysis.telling import Teller
from surveynet._arrays import Floats, Integers, wrap
from surveynet._findings import Finding
from surveynet._observations import Quantity, in_words
from surveynet._project import Units
from surveynet.units import ANGLES, LENGTHS, format_angle, parse_dms

#: Variants that misfit by more than this many sigmas are not worth weighing.
PLAUSIBLE = 8.0
_SIGNED = ("rise", "vector")


def _digits(value: float, unit: float) -> str:
    """As it was probably typed: trailing zeros beyond the millimetre or milligon are dropped."""
    return re.sub(r"(\.\d{3}\d*?)0+$", r"\1", f"{abs(value) / unit:.5f}")


def transpositions(value: float, quantity: Quantity, units: Units) -> list[float]:
    """The values that give this one when two neighbouring digits change places."""
    packed = quantity == "angle" and units.angle == "dms"
    unit = (
        ANGLES["deg" if packed else units.angle or "deg"]
        if quantity == "angle"
        else LENGTHS[units.length or "m"]
    )
    text = format_angle(abs(value), "dms").rstrip("0") if packed else _digits(value, unit)
    if quantity == "angle":  # a leading zero is part of a circle reading
        text = "0" * (3 - len(re.split(r"[.-]", text)[0])) + text
    elif "." in text and len(text.partition(".")[0]) < 2:
        text = "0" + text
    places = [index for index, character in enumerate(text) if character.isdigit()]
    found = []
    for first, second in pairwise(places):
        if text[first] != text[second]:
            swapped = list(text)
            swapped[first], swapped[second] = text[second], text[first]
            try:
                other = parse_dms("".join(swapped)) if packed else float("".join(swapped)) * unit
            except ValueError:
                continue
            if quantity == "length" or other <= 2 * math.pi:
                found.append(math.copysign(other, value))
    return found


def _packed_as_decimal(value: float) -> float:
    try:
        return parse_dms(f"{math.degrees(value):.6f}")
    except ValueError:
        return math.nan


def unit_mistakes(
    values: Floats, quantity: Quantity, units: Units
) -> list[tuple[str, Floats, float | None]]:
    """What values would be in other units: the unit, the values, and the factor if there is one."""
    if quantity == "length":
        stated = units.length or "m"
        factors = {
            name: LENGTHS[name] / LENGTHS[stated] for name in ("m", "ft", "us-ft") if name != stated
        }
    else:
        factors = {"deg": 1 / 0.9} if units.angle == "gon" else {"gon": 0.9}
    mistakes: list[tuple[str, Floats, float | None]] = [
        (name, values * factor, factor) for name, factor in factors.items()
    ]
    if quantity == "angle" and units.angle == "deg":
        mistakes.append(("dms", np.array([_packed_as_decimal(value) for value in values]), None))
    return mistakes


@dataclass(frozen=True, eq=False)
class _Slip:
    """New values for some records."""

    code: str
    prior: float
    records: Integers
    values: Floats
    #: What follows the records' description in the message.
    words: str
    factor: float | None = None


def shot_slips(teller: Teller, row: int, scale: float, size: float) -> Iterator[Hypothesis]:
    """The slips in this row's own shot. `size` is the fault's, in sigmas of its estimate."""
    shot = teller.trials.records_of(np.array([row]))
    yield from _tried(teller, shot, list(_in_one_shot(teller, shot)), scale, size)


def wider_slips(teller: Teller, row: int, scale: float) -> Iterator[Hypothesis]:
    """The slips throughout this row's setup or file."""
    trials, table = teller.trials, teller.records
    if teller.table.id[row] >= len(table):
        return
    record = int(teller.table.id[row])
    quantity = table.kinds[teller.kind(record)]
    alike = table.is_kind(*(k for k, q in table.kinds.items() if q == quantity))
    seen = {1}
    for scope, prior in ((table.setup, 0.1), (table.file, 3.0)):
        rows = np.flatnonzero(np.isin(teller.table.id, np.flatnonzero(scope == scope[record])))
        shots = trials.records_of(rows)
        for group in (shots[table.kind[shots] == table.kind[record]], shots[alike[shots]]):
            if len(group) in seen or len(group) > 20_000:
                continue
            seen.add(len(group))
            slips = list(_in_other_units(teller, group, quantity, prior))
            if teller.job.models[teller.kind(record)].measures in ("bearing", "angle", *_SIGNED):
                words = "run the wrong way round" if quantity == "angle" else "have the wrong sign"
                slips.append(
                    _Slip("wrong-sign", prior / 3, group, -table.observed[group], words, -1)
                )
            yield from _tried(teller, trials.records_of(trials.rows_of(group)), slips, scale)


def _in_other_units(
    teller: Teller, records: Integers, quantity: Quantity, prior: float
) -> Iterator[_Slip]:
    for unit, values, factor in unit_mistakes(
        teller.records.observed[records], quantity, teller.job.units
    ):
        verb = "is" if len(records) == 1 or len(set(teller.records.shot[records])) == 1 else "are"
        yield _Slip(
            "wrong-unit",
            prior / 2,
            records,
            values,
            f"{verb} in {unit}, not in the unit stated",
            factor,
        )


def _in_one_shot(teller: Teller, shot: Integers) -> Iterator[_Slip]:
    table, models = teller.records, teller.job.models
    shot = shot[[teller.kind(record) in models for record in shot]]
    for record in shot:
        one, kind, value = np.array([record]), teller.kind(record), table.observed[record]
        quantity, measures = table.kinds[kind], models[kind].measures
        yield from _in_other_units(teller, one, quantity, 0.1)
        for factor in (0.001, 0.01, 0.1, 10.0) if quantity == "length" else ():
            words = f"has its decimal point misplaced: it should be {teller.value(value * factor)}"
            yield _Slip("wrong-unit", 0.05, one, np.array([value * factor]), words, factor)
        if measures in (*_SIGNED, "angle"):
            words = (
                "is measured the other way round" if measures == "angle" else "has the wrong sign"
            )
            yield _Slip(
                "wrong-sign",
                1.0 if measures == "rise" else 0.3,
                one,
                np.array([-value]),
                words,
                None if measures == "angle" else -1,
            )
        if measures == "zenith":
            yield _Slip(
                "wrong-sign",
                0.1,
                one,
                np.array([np.pi - value]),
                "has its slope the wrong way: up for down",
            )
        if not (table.merged_into == record).any():
            others = transpositions(value, quantity, teller.job.units)
            for other in others:
                words = (
                    f"has two digits transposed: {teller.value(value, quantity)} should be "
                    f"{teller.value(other, quantity)}"
                )
                yield _Slip("transposed-digits", 0.7 / len(others), one, np.array([other]), words)
    signed = shot[[models[teller.kind(record)].measures in _SIGNED for record in shot]]
    if len(signed) > 1:
        yield _Slip(
            "wrong-sign",
            1.0,
            signed,
            -table.observed[signed],
            "points the wrong way: its ends are swapped",
            -1,
        )
        yield from _in_other_units(teller, signed, "length", 0.1)
        if len(plane := signed[table.is_kind("d_east", "d_north")[signed]]) == 2:
            yield _Slip(
                "wrong-sign",
                0.1,
                plane,
                -table.observed[plane],
                "has the wrong signs in the plane",
                -1,
            )
        plane = signed[table.is_kind("d_east", "d_north", "dx", "dy")[signed]]
        if len(plane) == 2:
            words = (
                f"has its {in_words(teller.kind(plane[0]))} and {in_words(teller.kind(plane[1]))} "
                "swapped"
            )
            yield _Slip("swapped-axes", 0.3, plane, table.observed[plane[::-1]], words)


def _tried(
    teller: Teller, records: Integers, slips: list[_Slip], scale: float, size: float = math.inf
) -> Iterator[Hypothesis]:
    """Those of the slips, all within `records`, that come near to fitting.

    The positions allow for the fault in one row. If it is in a row that cannot be told from that
    one, its slip does not fit them, and is known by having the fault's `size`.
    """
    trials, table = teller.trials, teller.records
    slips = [slip for slip in slips if np.isfinite(slip.values).all()]
    if not slips:
        return
    values = np.tile(table.value[records], (len(slips), 1))
    for variant, slip in zip(values, slips, strict=True):
        variant[np.searchsorted(records, slip.records)] += (
            slip.values - table.observed[slip.records]
        )
    rows = trials.rows_of(records)
    outcomes = trials.edited(records, {"value": values})
    unchanged = trials.edited(records, {"value": table.value[records][None]})[0]
    for slip, outcome in zip(slips, outcomes, strict=True):
        felt = np.abs(outcome - unchanged) > 1e-3 * teller.table.sigma[rows]
        felt |= np.isin(teller.table.id[rows], slip.records)
        if not felt.any():
            continue
        change = np.where(trials.is_angle[rows], wrap(outcome - unchanged), outcome - unchanged)
        own = np.abs(change * np.sqrt(trials.model.statistics.test_weight[rows]))[felt]
        misfit = trials.misfit(rows[felt], outcome[None, felt])[0]
        if np.fmin(misfit, abs(own.max() - size) - 0.02 * own.max()) < PLAUSIBLE * scale:
            yield _hypothesis(teller, slip, rows[felt], outcome[felt])


def _hypothesis(teller: Teller, slip: _Slip, rows: Integers, outcome: Floats) -> Hypothesis:
    def tell(sizes: Floats, sigmas: Floats) -> Finding:
        quantity = teller.records.kinds[teller.kind(slip.records[0])]
        if slip.factor is not None:
            mend = teller.correction(slip.records, {"multiply": round(slip.factor, 12)})
        else:
            values = slip.values % (2 * np.pi) if quantity == "angle" else slip.values
            mend = [
                entry
                for record, value in zip(slip.records, values, strict=True)
                for entry in teller.correction(
                    np.array([record]), {"value": teller.value(value, quantity)}
                )
            ]
        return teller.finding(
            slip.code, f"{teller.describe(slip.records)} {slip.words}.", slip.records, mend
        )

    label = f"that {teller.describe(slip.records)} {slip.words}"
    return Hypothesis(
        slip.code, slip.prior * OUTLIER_PRIOR, rows, tell, (rows, outcome), label=label
    )
