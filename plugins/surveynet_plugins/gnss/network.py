"""An independent set of baselines from the occupations of a job."""

import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from threadpoolctl import threadpool_limits

from surveynet import InputError, InputFile, progress
from surveynet_plugins.gnss.antennas import Antex
from surveynet_plugins.gnss.baseline import Baseline, Options, antennas_cancel, compute_baseline
from surveynet_plugins.gnss.differences import Receiver, common_epochs, no_common_time
from surveynet_plugins.gnss.earth import Floats, describe_span
from surveynet_plugins.gnss.files import RinexFile, is_rinex
from surveynet_plugins.gnss.navigation import Navigation, read_navigation
from surveynet_plugins.gnss.notes import Note, Severity
from surveynet_plugins.gnss.observation_header import name_from_file
from surveynet_plugins.gnss.observations import read_observations
from surveynet_plugins.gnss.occupations import Occupation
from surveynet_plugins.gnss.stations import (
    Override,
    Position,
    apply_overrides,
    check_names,
    describe_antenna,
    height_notes,
    join_files,
    locate,
)

Pair = tuple[Receiver, Receiver]

# Beyond an hour, more time does not make up for a longer line.
_AMPLE_TIME = 3600.0
_POOR_FIT = 10.0
# A day of four systems takes some 300 MB while it is solved.
_MOST_THREADS = 4


@dataclass(frozen=True)
class Solution:
    baselines: list[Baseline]
    notes: list[Note]


def solve_network(
    files: Sequence[InputFile],
    options: Options,
    overrides: dict[str, Override],
    antex: InputFile | None,
) -> Solution:
    """One baseline fewer than receivers, for each group of them that ran together."""
    notes: list[Note] = []
    occupations, navigation = _sort_files(files, notes)
    occupations = join_files(apply_overrides(occupations, overrides), notes)
    if len(occupations) < 2:
        raise InputError(
            "a baseline needs observations from two receivers, and this is the only one",
            file=occupations[0].file,
            remedy="List the folder, or a glob, with all observation and navigation files.",
        )
    shared = {
        (first, second): seconds
        for first, second in combinations(range(len(occupations)), 2)
        if (seconds := _shared_time(occupations[first], occupations[second]))
    }
    if not shared:
        raise no_common_time(occupations[0], occupations[1])
    models = Antex(antex) if antex else None
    receivers = {
        number: locate(occupations[number], navigation, models, notes)
        for number in sorted({number for pair in shared for number in pair})
    }
    check_names(list(receivers.values()))
    notes += height_notes(receivers.values())

    def cost(pair: tuple[int, int]) -> float:
        length = math.dist(*(receivers[number].place.position for number in pair))
        return (0.005 + 1e-6 * length) / math.sqrt(min(shared[pair], _AMPLE_TIME))

    # Two occupations of one mark that touch in time give no vector.
    ranked = sorted(
        (p for p in shared if occupations[p[0]].name != occupations[p[1]].name), key=cost
    )
    done: dict[tuple[int, int], Baseline] = {}
    failures: list[InputError] = []
    while wanted := [pair for pair in spanning_forest(ranked) if pair not in done]:
        pairs = [_base_first(receivers[first], receivers[second]) for first, second in wanted]
        for pair, outcome in zip(wanted, _compute(pairs, navigation, options, notes), strict=True):
            if isinstance(outcome, InputError):
                ranked.remove(pair)
                failures.append(outcome)
            else:
                done[pair] = outcome
    if not done:
        raise failures[0] if failures else no_common_time(occupations[0], occupations[1])
    notes += [
        Note(
            str(error.file),
            "gnss-baseline-failed",
            f"{error.cause}.",
            "warning",
            None,
            (),
            error.remedy,
        )
        for error in failures
    ]
    for number in sorted(set(range(len(occupations))) - {end for pair in done for end in pair}):
        own = occupations[number]
        message = (
            f"{own.name} ({describe_span(own.start, own.end)}) is in no baseline: no other "
            "receiver has usable observations of that time."
        )
        notes.append(Note(own.file, "gnss-occupation-unused", message, "warning", own.line))
    baselines = sorted(
        done.values(), key=lambda own: (round(own.start / 60), own.station, own.target)
    )
    return Solution(baselines, notes)


def solve_from_base(
    base: InputFile,
    rovers: Sequence[InputFile],
    navigation_files: Sequence[InputFile],
    options: Options,
    base_position: Position | None,
    antex: InputFile | None,
) -> Solution:
    """A baseline from the base to each occupation in the rovers' files."""
    notes: list[Note] = []
    navigation = _navigation([RinexFile.open(file) for file in navigation_files], notes)
    models = Antex(antex) if antex else None
    bases = [replace(own, known_position=base_position) for own in _occupations(base, notes)]
    located: dict[int, Receiver] = {}
    pairs: list[Pair] = []
    for file in rovers:
        count = len(pairs)
        occupations = _occupations(file, notes)
        for rover in occupations:
            partners = [n for n, own in enumerate(bases) if _shared_time(own, rover)]
            if not partners:
                error = no_common_time(bases[0], rover)
                notes.append(
                    Note(file.name, "gnss-occupation-unused", f"{error.cause}.", "warning")
                )
            for number in partners:
                if number not in located:
                    located[number] = locate(bases[number], navigation, models, notes)
                own = _named_apart(rover, bases[number], notes)
                pairs.append((located[number], locate(own, navigation, models, notes)))
        if len(pairs) == count:
            raise no_common_time(bases[0], occupations[0])
    ends = [*located.values(), *(rover for _, rover in pairs)]
    notes += [note for note in height_notes(ends) if note.severity != "info"]
    baselines = []
    for outcome in _compute(pairs, navigation, options, notes):
        if isinstance(outcome, InputError):
            raise outcome
        baselines.append(outcome)
    return Solution(baselines, notes)


def spanning_forest(ranked: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    """Kruskal's choice: each pair in turn, unless those before it already connect its ends."""
    groups: dict[int, set[int]] = {}
    chosen = []
    for first, second in ranked:
        if second not in groups.setdefault(first, {first}):
            merged = groups[first] | groups.get(second, {second})
            groups |= dict.fromkeys(merged, merged)
            chosen.append((first, second))
    return chosen


def _named_apart(rover: Occupation, base: Occupation, notes: list[Note]) -> Occupation:
    if rover.name != base.name:
        return rover
    name = name_from_file(rover.file)
    name = name if name != base.name else f"{name} (rover)"
    message = f"its marker has the base's name, '{base.name}', so it is called '{name}'."
    notes.append(Note(rover.file, "gnss-marker-renamed", message, "warning"))
    return replace(rover, name=name)


def _occupations(file: InputFile, notes: list[Note]) -> list[Occupation]:
    return read_observations(RinexFile.open(file), notes)


def _sort_files(
    files: Sequence[InputFile], notes: list[Note]
) -> tuple[list[Occupation], Navigation]:
    occupations, others = [], []
    with progress("Reading RINEX files", len(files)) as advance:
        for file in files:
            if not is_rinex(file) and len(files) > 1:
                notes.append(Note(file.name, "file-skipped", "not a RINEX file, and not used."))
            elif (opened := RinexFile.open(file)).kind == "O":
                occupations += read_observations(opened, notes)
            else:
                others.append(opened)
            advance()
    if not occupations or not others:
        raise InputError(
            f"there is no RINEX {'navigation' if occupations else 'observation'} file here",
            file=occupations[0].file if occupations else files[0].name,
            remedy="Give one input, a folder or a glob, with all observation and navigation files.",
        )
    return occupations, _navigation(others, notes)


def _navigation(files: list[RinexFile], notes: list[Note]) -> Navigation:
    """Files of other kinds, such as GLONASS orbits or weather, may come with the usable ones."""
    usable = [file for file in files if file.kind == "N"] or files
    for file in files:
        if all(file is not other for other in usable):
            message = f"not used: it holds {file.content}."
            notes.append(Note(file.name, "file-skipped", message))
    return read_navigation(usable)


def _shared_time(first: Occupation, second: Occupation) -> float:
    if first.start > second.end + 1 or second.start > first.end + 1:
        return 0.0
    steps = np.diff(first.times[common_epochs(first, second)[0]])
    return float(np.minimum(steps, max(300.0, np.median(steps))).sum()) if len(steps) else 0.0


def _base_first(first: Receiver, second: Receiver) -> Pair:
    """The base is the end with a known position, else the one that ran clearly longer."""

    def rank(receiver: Receiver) -> tuple[bool, int]:
        own = receiver.occupation
        return own.known_position is not None, round((own.end - own.start) / 600)

    return (second, first) if rank(second) > rank(first) else (first, second)


def _compute(
    pairs: Sequence[Pair], navigation: Navigation, options: Options, notes: list[Note]
) -> list[Baseline | InputError]:
    """In threads, which need neither fork nor a guarded main module; numpy releases the lock."""
    with progress("Computing baselines", len(pairs)) as advance:

        def attempt(pair: Pair) -> Baseline | InputError:
            try:
                return compute_baseline(*pair, navigation, options)
            except InputError as error:
                return error
            finally:
                advance()

        pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
        try:
            # The matrices are too small to gain from threads of their own.
            with threadpool_limits(1):
                outcomes = list(pool.map(attempt, pairs))
        finally:
            pool.shutdown(cancel_futures=True)
    for pair, outcome in zip(pairs, outcomes, strict=True):
        if isinstance(outcome, Baseline):
            notes += _remarks(*pair, outcome)
    return outcomes


def _remarks(base: Receiver, rover: Receiver, baseline: Baseline) -> list[Note]:
    ends = [baseline.station, baseline.target]
    line = f"{baseline.station} to {baseline.target}"
    notes = []

    def note(code: str, message: str, suggestion: str | None = None) -> None:
        severity: Severity = "warning" if suggestion else "info"
        notes.append(Note(baseline.file, code, message, severity, baseline.line, ends, suggestion))

    if not (base.occupation.antenna or rover.occupation.antenna):
        message = f"{line} has no antenna names. Its height holds only if they are of one type."
        note("gnss-antennas-unnamed", message)
    elif not antennas_cancel(base, rover):
        one, other = (describe_antenna(end.occupation) for end in (base, rover))
        note(
            "gnss-different-antennas",
            f"{line} has different antennas ({one}; {other}) without a model for each. Its "
            "height may be several centimetres wrong, which its sigma does not show.",
            "Give an ANTEX file ('antex', or --antex), and each antenna's IGS name.",
        )
    if baseline.without_orbit:
        note(
            "gnss-satellites-skipped",
            f"{line} leaves out {', '.join(baseline.without_orbit)} where no healthy ephemeris "
            "fits the ranges.",
        )
    if baseline.reference_variance > _POOR_FIT:
        note(
            "gnss-poor-fit",
            f"{line} fits badly, with a reference variance of {baseline.reference_variance:.0f}.",
            "Look for obstructions, a disturbed ionosphere or an antenna that moved.",
        )
    return notes


def mark_positions(baselines: Sequence[Baseline]) -> dict[str, Floats]:
    """Positions that are good to metres, and agree with the vectors within each network."""
    positions: dict[str, Floats] = {}
    waiting = list(baselines)
    while waiting:
        tied = (own for own in waiting if own.station in positions or own.target in positions)
        baseline = next(tied, waiting[0])
        waiting = [own for own in waiting if own is not baseline]
        vector = np.array(baseline.vector)
        if baseline.target in positions:
            positions.setdefault(baseline.station, positions[baseline.target] - vector)
        start = positions.setdefault(baseline.station, np.array(baseline.base_position))
        positions.setdefault(baseline.target, start + vector)
    return positions
