"""From observations and roles to a network that can be solved, and a list of what cannot be."""

from dataclasses import dataclass, field, replace

import numpy as np

from surveynet._arrays import Flags, Floats, Integers
from surveynet._job import PART_OF_AXIS, Job, Role
from surveynet._observations import Observations
from surveynet._solver.iteration import Linearised, linearise
from surveynet._solver.network import Network, State, parts_observed, rows_touching, sighted_once
from surveynet._solver.normal import Datum
from surveynet._solver.rank import Freedom, Geometry, best_rows


@dataclass(frozen=True, eq=False)
class Piece:
    """A connected piece with datum freedoms."""

    points: Integers
    freedoms: tuple[str, ...]
    #: The points that carry its inner constraints; none if they do not suffice.
    datum_points: Integers
    #: Whether those have listed coordinates, so that the datum is not arbitrary.
    listed: bool
    #: Whether nothing of it is determined, so that its observations are set aside.
    dropped: bool


@dataclass(eq=False)
class Footing:
    """What `establish` found. Its masks are of points by parts."""

    #: No starting value could be found.
    unplaced: Flags
    #: The observations do not fix it among its neighbours.
    loose: Flags
    #: It moves with a datum freedom that no role takes up.
    adrift: Flags
    pieces: list[Piece] = field(default_factory=list)
    #: Own unknowns that the observations do not determine, which stay at zero.
    idle_unknowns: list[int] = field(default_factory=list)

    @property
    def undetermined(self) -> Flags:
        return self.unplaced | self.loose | self.adrift


@dataclass(frozen=True, eq=False)
class Established:
    """A solvable network at its starting state, with its first equations ready."""

    network: Network
    datum: Datum
    state: State
    first: list[Linearised]


def establish(
    job: Job, table: Observations, positions: Floats
) -> tuple[Established | None, Footing]:
    """Set aside what is undetermined, again and again, until the rest is regular."""
    observed = parts_observed(job, table)
    footing = Footing(
        observed & np.isnan(positions[:, [0, 2]]), *np.zeros((2, *observed.shape), bool)
    )
    dropped = footing.unplaced.copy()
    while True:
        if dropped.any():
            table = table.take(~rows_touching(job, table, dropped))
        # A point whose last observation went with a neighbour is undetermined too.
        lost = observed & ~parts_observed(job, table) & (job.points.roles != Role.FIXED)
        footing.loose |= lost & ~footing.undetermined
        if not len(table):
            return None, footing
        network = Network(job, table)
        state = network.start(positions)
        geometry = Geometry(network, state)
        if (dropped := geometry.loose_points()).any():
            footing.loose |= dropped
            continue
        freedoms = geometry.freedoms()
        datum, dropped = _constrain(geometry, freedoms, footing)
        if dropped.any():
            continue
        while not dropped.any():
            first = [linearise(network, datum, state)]
            if not len(doubtful := first[0].normal.factor.pinned):
                return Established(network, datum, state, first), footing
            first.clear()
            datum, dropped = _examine(geometry, freedoms, datum, doubtful, footing)
        footing.loose |= dropped


def _constrain(
    geometry: Geometry, freedoms: list[Freedom], footing: Footing
) -> tuple[Datum, Flags]:
    """Inner constraints for each freedom, and the pieces of which nothing can be reported."""
    network, state = geometry.network, geometry.state
    job, coordinates = network.job, network.coordinates
    has_role = job.points.has_role(Role.DATUM)
    if job.free_over_all:
        has_role = has_role | (
            ~job.points.has_role(Role.CHECK) & _main_piece(network, freedoms)[:, None]
        )
    is_listed = ~np.isnan(job.points.listed)
    reference = np.where(has_role & is_listed, job.points.listed, state.positions)[network.free]
    dropped = np.zeros_like(footing.adrift)
    footing.pieces = [piece for piece in footing.pieces if piece.dropped]
    pins: list[Integers] = [np.empty(0, np.int64)]
    constraints = [np.empty((network.size, 0))]
    for freedom in freedoms:
        inside = freedom.columns < coordinates
        columns, basis = freedom.columns[inside], freedom.basis[inside]
        point, axis = geometry.point[columns], geometry.axis[columns]
        in_datum = has_role[point, axis]
        chosen = in_datum & is_listed[point, axis]
        listed = not _left_free(basis, chosen).size
        for part in () if listed else (0, 1):  # a part whose listed points do not suffice
            moves = np.abs(_left_free(basis, chosen)).max(axis=1, initial=0) > 1e-9
            if (moves & (axis // 2 == part)).any():
                chosen = chosen | (in_datum & (axis // 2 == part))
        loose = _left_free(basis, chosen)
        adrift = np.abs(loose).max(axis=1, initial=0) > 1e-9
        carriers = np.unique(point[chosen]) if not adrift.any() else np.empty(0, np.int64)
        moving = np.zeros_like(dropped)
        moving[point[adrift], axis[adrift] // 2] = True
        footing.adrift |= moving
        lost = bool(moving[:, PART_OF_AXIS][point, axis].all())
        footing.pieces.append(Piece(freedom.points, freedom.names, carriers, listed, lost))
        if lost:
            dropped |= moving
            continue
        # The datum points take up what they can, and the points adrift, on any datum, the rest.
        taken = np.linalg.svd(basis * chosen[:, None], full_matrices=False)[0]
        taken = taken[:, : basis.shape[1] - loose.shape[1]] * chosen[:, None]
        pins.append(columns[best_rows(basis)])
        constraints.append(np.zeros((network.size, basis.shape[1])))
        constraints[-1][columns] = np.c_[taken, np.linalg.qr(loose)[0] * adrift[:, None]]
    return Datum(
        np.concatenate(pins), np.hstack(constraints), np.append(reference, state.own)
    ), dropped


def _main_piece(network: Network, freedoms: list[Freedom]) -> Flags:
    """Under `datum: all`: the largest piece, and any other that has listed coordinates.

    Side shots are left out, where enough points remain.
    """
    chosen, detail = np.zeros(len(network.free), bool), sighted_once(network.table)
    listed = ~np.isnan(network.job.points.listed) & network.free
    largest = max(freedoms, key=lambda freedom: len(freedom.points), default=None)
    for freedom in freedoms:
        chosen[freedom.points] = freedom is largest or listed[freedom.points].any()
        if (~detail[freedom.points]).sum() > 2:
            chosen &= ~(detail & np.isin(np.arange(len(chosen)), freedom.points))
    return chosen


def _left_free(basis: Floats, chosen: Flags) -> Floats:
    """The motions among `basis` that move none of the chosen coordinates."""
    values, vectors = np.linalg.eigh(basis[chosen].T @ basis[chosen])
    left: Floats = basis @ vectors[:, values < 1e-13]
    return left


def _examine(
    geometry: Geometry, freedoms: list[Freedom], datum: Datum, doubtful: Integers, footing: Footing
) -> tuple[Datum, Flags]:
    """Tell singular pivots from small ones: the points that move, or a datum that copes."""
    network = geometry.network
    motions = geometry.hidden_motions(datum.pins, doubtful)
    none = np.zeros_like(footing.loose)
    if not motions.shape[1]:
        trusted = np.zeros(network.size, bool) if datum.trusted is None else datum.trusted.copy()
        if trusted[doubtful].all():  # regular in geometry, but beyond double precision
            motions = np.zeros((network.size, 1))
            motions[doubtful] = 1
        else:
            trusted[doubtful] = True
            return replace(datum, trusted=trusted), none
    # An unknown of an instrument that cannot be told from the coordinates gives way to them.
    per_instrument = network.of_instruments
    reach = np.abs(motions).max(axis=1)
    if not (reach[per_instrument] > 1e-6 * reach.max()).any():
        mixture = motions @ np.random.default_rng(0).uniform(1, 2, motions.shape[1])
        if (moving := geometry.moving_parts(mixture, freedoms)).any():
            return datum, moving
        per_instrument = np.arange(network.size) >= network.coordinates
    idle = int(np.argmax(reach * per_instrument))
    footing.idle_unknowns.append(idle - network.coordinates)
    column = (np.arange(network.size) == idle).astype(float)[:, None]
    return replace(
        datum, pins=np.append(datum.pins, idle), constraints=np.hstack([datum.constraints, column])
    ), none
