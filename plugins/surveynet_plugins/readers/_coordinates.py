"""The coordinates in a total station's file: their order, and which of them to list."""

import cmath
import math
from collections.abc import Iterator
from itertools import pairwise

from surveynet import FieldBook
from surveynet_plugins.readers._field_text import some
from surveynet_plugins.readers._setups import Log, Position, Setup

_AGREEMENT = math.radians(0.1)
_SAME_PLACE = 0.001  # m


def settle_order(log: Log, book: FieldBook, stated: str | None, presumed: str | None) -> None:
    """Put coordinates that were read as north, east in their true order.

    The option holds, else what the shots show, else the file's header.
    """
    lines = [line for line, _, _ in log.stored]
    lines += [shot.line for setup in log.setups for shot in setup.shots if shot.position]
    if not lines:
        return
    shown = _order_shown(log)
    order = stated or shown or presumed or "north-east"
    if stated:
        doubt = shown not in (None, stated)
        reason = "as the option says, although the shots fit the other order"
    elif shown:
        doubt = presumed not in (None, shown)
        reason = "which fits the shots" + (", although the header differs" if doubt else "")
    else:
        doubt = presumed is None
        reason = "an assumption" if doubt else "as the header says"
        reason += " that no shot confirms" if doubt else "; no shot confirms it"
    if doubt or not stated:
        book.note(
            "coordinate-order",
            f"coordinates are read as {order.replace('-', ', ')}, {reason}.",
            severity="warning" if doubt else "info",
            line=min(lines),
            suggestion="The input's option 'coordinate_order' is north-east or east-north.",
        )
    if order == "east-north":
        log.stored = [(line, name, position.swapped()) for line, name, position in log.stored]
        for setup in log.setups:
            setup.position = setup.position and setup.position.swapped()
            for shot in setup.shots:
                shot.position = shot.position and shot.position.swapped()


def _order_shown(log: Log) -> str | None:
    """A wrong order mirrors the plane, and so reverses every angle."""
    stored = {name: position for _, name, position in log.stored}
    votes = 0
    for setup in log.setups:
        lines = list(_lines_seen_twice(setup, stored))
        # The circle reads azimuths, or differs from them by the keyed-in amount.
        turns = [0.0]
        if (keyed := setup.backsight) and keyed.azimuth is not None and keyed.circle is not None:
            turns.append(keyed.azimuth - keyed.circle)
        for sign in (1, -1):
            gaps = [(a if sign > 0 else math.pi / 2 - a) - reading for reading, a in lines]
            for place, gap in enumerate(gaps):
                expected = turns + gaps[:1] * (place > 0)
                if any(abs(math.remainder(gap - turn, math.tau)) < _AGREEMENT for turn in expected):
                    votes += sign
    return None if votes == 0 else "north-east" if votes > 0 else "east-north"


def _lines_seen_twice(setup: Setup, stored: dict[str, Position]) -> Iterator[tuple[float, float]]:
    """Lines' bearings on the circle, and from the coordinates."""
    nowhere = Position(None, None, None)
    station = (setup.position or stored.get(setup.station, nowhere)).plane
    sights: list[tuple[complex, float | None, complex]] = []
    keyed = setup.backsight
    if keyed and keyed.circle is not None and (end := stored.get(keyed.name, nowhere).plane):
        sights.append((cmath.rect(1, keyed.circle), None, end))
    for shot in setup.shots:
        end = (shot.position or stored.get(shot.target, nowhere)).plane
        if end is not None and shot.heading is not None:
            sights.append((shot.heading, shot.reach, end))
    if station is not None:
        lines = [(heading, end - station) for heading, _, end in sights]
    else:
        placed = [(heading * reach, end) for heading, reach, end in sights if reach]
        lines = [(second[0] - first[0], second[1] - first[1]) for first, second in pairwise(placed)]
    return ((cmath.phase(seen), cmath.phase(listed)) for seen, listed in lines if abs(listed) > 1)


def list_points(log: Log, book: FieldBook) -> None:
    """List each point once: as last stored, else as first computed."""
    stale = _stale_stations(log)
    if stale:
        book.note(
            "stale-coordinates",
            f"the coordinates given at {some(setup.station for setup in stale)} are those of an "
            "earlier station; they are not listed, nor are those computed from them.",
            line=stale[0].line,
            points=[setup.station for setup in stale[:50]],
        )
    left_out = {(setup.station, setup.position) for setup in stale}
    chosen: dict[str, tuple[int, Position]] = {}
    changed: dict[str, int] = {}
    for line, name, position in log.stored:
        if not name or (name, position) in left_out:
            book.skip(line, "coordinates of no point, or left over from another station")
            continue
        if name in chosen:
            earlier_line, earlier = chosen[name]
            pairs = list(zip(position, earlier, strict=True))
            gaps = [abs(new - old) for new, old in pairs if new is not None and old is not None]
            if max(gaps, default=0.0) < _SAME_PLACE:
                line = earlier_line
            else:
                changed[name] = line
                book.skip(earlier_line, "coordinates that a later record replaces")
            position = Position(*(old if new is None else new for new, old in pairs))
        chosen[name] = line, position
    if changed:
        book.note(
            "coordinates-replaced",
            f"the file stores different coordinates for {some(changed)}; the last are listed.",
            severity="warning",
            line=min(changed.values()),
            points=list(changed)[:50],
            suggestion="List control points in a points file, which takes precedence.",
        )
    for setup in log.setups:
        if (setup.station, setup.position) in left_out:
            continue
        if setup.position and setup.station:
            chosen.setdefault(setup.station, (setup.line, setup.position))
        for shot in setup.shots:
            if shot.position:
                chosen.setdefault(shot.target, (shot.line, shot.position))
    for name, (line, (east, north, height)) in chosen.items():
        if (east, north, height) != (None, None, None):
            book.add_point(name, line=line, east=east, north=north, height=height)


def _stale_stations(log: Log) -> list[Setup]:
    """Surveyors who want only the readings leave the station's coordinates as they were."""
    first: dict[complex, str] = {}
    return [
        setup
        for setup in log.setups
        if setup.position
        and setup.station
        and (plane := setup.position.plane) is not None
        and first.setdefault(plane, setup.station) != setup.station
    ]
