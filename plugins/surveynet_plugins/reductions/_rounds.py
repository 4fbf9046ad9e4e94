"""Finds where the horizontal circle was moved within one setup."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from statistics import fmean, median

# Repeated pointings that are searched for a second target to confirm a move.
_LOOK_AHEAD = 60


@dataclass(frozen=True, slots=True)
class Pointing:
    """A circle reading in radians, already folded to face one if a zenith shows its face."""

    target: int
    reading: float
    face_known: bool
    face_two: bool
    #: NaN if none was measured.
    distance: float


def circle_shifts(
    pointings: list[Pointing], tolerance: float, gross_angle: float, gross_distance: float
) -> tuple[list[float], bool]:
    """For each pointing of a setup, in field order, how far the circle has moved since the first.

    A jump in the reading to a known target is a move if a second known target jumps with it. With
    no second one it is a move if the distance shows the target to be the same, and new targets
    follow; the flag tells of such a move. Anything else is a faulty pointing, not decided here.
    """
    first: dict[int, Pointing] = {}
    shifts: list[float] = []
    shift, openings, on_one_target = 0.0, 0, False
    for place, pointing in enumerate(pointings):
        earlier = first.setdefault(
            pointing.target, replace(pointing, reading=pointing.reading - shift)
        )
        jump = _jump(pointing, earlier, shift)
        # A small move shows only where a round opens as the first did: faces differ anyway.
        turn = math.remainder(pointing.reading - shift - earlier.reading, math.tau)
        opens = False
        if pointing.target == pointings[0].target:
            opens = abs(turn) < 1 or (not pointing.face_known and openings % 2 == 0)
            openings += 1
        if abs(jump) > (
            tolerance if opens and pointing.face_two == earlier.face_two else gross_angle
        ):
            agreement = min(abs(jump) / 2, gross_angle)
            following = pointings[place + 1 : place + 1 + _LOOK_AHEAD]
            moved = _second_target_jumps(pointing, following, first, shift + jump, agreement)
            if moved is None:
                moved = (
                    abs(jump) > gross_angle
                    # Between two pointings at one target, a slip is far likelier than a move.
                    and pointings[place - 1].target != pointing.target
                    and pointing.face_two == earlier.face_two
                    and abs(pointing.distance - earlier.distance) < gross_distance
                    and any(other.target not in first for other in following)
                )
                on_one_target |= moved
            if moved:
                # Without zeniths, a round is taken to open in the face in which the first did.
                shift = math.remainder(pointing.reading - earlier.reading, math.tau)
        shifts.append(shift)
    if any(shifts):
        shifts = _refined(pointings, shifts, gross_angle, tolerance)
    return shifts, on_one_target


def _jump(pointing: Pointing, earlier: Pointing, shift: float) -> float:
    period = math.tau if pointing.face_known and earlier.face_known else math.pi
    return math.remainder(pointing.reading - shift - earlier.reading, period)


def _second_target_jumps(
    pointing: Pointing,
    following: list[Pointing],
    first: dict[int, Pointing],
    shift: float,
    agreement: float,
) -> bool | None:
    """None if no other known target follows."""
    for other in following:
        if other.target in first:
            if abs(_jump(other, first[other.target], shift)) > agreement:
                return False
            if other.target != pointing.target:
                return True
    return None


def _refined(
    pointings: list[Pointing], shifts: list[float], gross_angle: float, tolerance: float
) -> list[float]:
    """Fit each round to the earlier ones, using all the targets that they share."""
    starts = [
        place for place in range(len(shifts)) if not place or shifts[place] != shifts[place - 1]
    ]
    earlier: dict[int, list[float]] = defaultdict(list)
    refined: list[float] = []
    for start, end in zip(starts, [*starts[1:], len(shifts)], strict=True):
        readings: dict[int, list[float]] = defaultdict(list)
        for pointing in pointings[start:end]:
            readings[pointing.target].append(pointing.reading - shifts[start])
        means = {target: _axis(values, gross_angle) for target, values in readings.items()}
        gaps = [
            math.remainder(mean - _axis(earlier[target], gross_angle), math.pi)
            for target, mean in means.items()
            if target in earlier
        ]
        gaps = [gap for gap in gaps if abs(gap) <= gross_angle]
        middle = median(gaps or [0.0])
        gap = fmean([gap for gap in gaps if abs(gap - middle) <= tolerance] or [middle])
        for target, mean in means.items():
            earlier[target].append(mean - gap)
        refined += [shifts[start] + gap] * (end - start)
    return refined


def _axis(readings: list[float], gross_angle: float) -> float:
    """The mean, whatever the face, of the readings that lie near the first."""
    offsets = (math.remainder(reading - readings[0], math.pi) for reading in readings)
    return readings[0] + fmean(offset for offset in offsets if abs(offset) <= gross_angle)
