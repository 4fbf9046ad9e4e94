"""The reduction `sets`: faces and rounds to means."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pydantic import Field

import surveynet
from surveynet import Correction, Finding, Observations, Site
from surveynet.units import ANGLES, Angle, Length
from surveynet_plugins.reductions import _groups as groups
from surveynet_plugins.reductions._groups import Flags, Floats, Integers, wrap
from surveynet_plugins.reductions._rounds import Pointing, circle_shifts

_ANGLES = ("direction", "angle", "zenith")
_AZIMUTHS = ("azimuth", "grid_azimuth")
_DISTANCES = ("slope_distance", "horizontal_distance")
_WEATHER = ("pressure", "temperature", "humidity", "atmosphere_applied")
# Added to both distance limits, for the change in the air between rounds.
_PER_LENGTH = 10e-6
_MOST_FINDINGS = 20


@dataclass(frozen=True, eq=False)
class _Means:
    """For each row: its group, and what that group comes to."""

    group: Integers
    carrier: Integers
    face_two: Flags
    #: The folded value less the carrier's.
    offset: Floats
    #: The mean offset in the row's own face, and the row's share in the mean of both faces.
    face_mean: Floats
    share: Floats


class Sets(surveynet.Reduction):
    """Means of faces and sets, with collimation, index error and spread."""

    name = "sets"

    tolerance: Angle = Field(
        7 * ANGLES["mgon"], gt=0, description="Largest spread of one angle's sets; 7 mgon"
    )
    distance_tolerance: Length = Field(
        0.01, gt=0, description="Largest spread of one distance, besides 10 ppm; 10 mm"
    )
    gross_angle: Angle = Field(
        0.1 * ANGLES["gon"],
        gt=0,
        description="A pointing further than this from the others stays out of the mean; 0.1 gon",
    )
    gross_distance: Length = Field(
        0.05, gt=0, description="The same for distances, besides 10 ppm; 50 mm"
    )

    def reduce(self, observations: Observations, site: Site) -> Correction:
        """Fold face two, undo moves of the circle, and put each mean on its first pointing."""
        rows = _rows_to_reduce(observations)
        if not len(rows):
            return Correction()
        correlated = np.isin(rows, observations.pairs)
        table = observations.take(rows)
        findings: list[Finding] = []
        angular = table.is_kind(*_ANGLES, *_AZIMUTHS)
        group = _repetitions(table, correlated)
        value, face_two = self._in_face_one(table, group, correlated, findings)

        # A whole shot stays out, so that its distance keeps its zenith.
        offset = _offsets(value, groups.chosen(group, groups.ranks(group) == 0), angular)
        departure = np.abs(offset - groups.median(group, offset))
        gross = departure > _limits(table, self.gross_angle, self.gross_distance)
        if gross.any():
            findings += _gross_findings(table, group, gross, departure)
            apart = np.isin(table.shot, table.shot[gross])
            group = groups.label(group, np.where(apart, np.arange(len(table)), -1))

        means = _means(table, group, value, face_two)
        findings += self._spread_findings(table, means)
        findings += self._face_findings(table, means, "direction", "collimation")
        findings += self._face_findings(table, means, "zenith", "index")

        carries = means.carrier == np.arange(len(table))
        repeated = np.bincount(group)[group] > 1
        mean = value + groups.total(group, means.share * means.offset)
        turned = table.is_kind("direction", "angle", *_AZIMUTHS) & (np.abs(value - table.value) > 1)
        amount = np.where(turned, mean % (2 * np.pi), mean) - table.value
        changed = carries & (repeated | (amount != 0))
        return Correction(
            rows=rows[changed],
            amount=amount[changed],
            sigma=np.sqrt(groups.total(group, (means.share * table.sigma) ** 2))[changed],
            count=groups.total(group, table.count)[changed].astype(np.int32),
            merged=rows[~carries],
            merged_into=rows[means.carrier[~carries]],
            findings=findings,
        )

    def _in_face_one(
        self, table: Observations, group: Integers, correlated: Flags, findings: list[Finding]
    ) -> tuple[Floats, Flags]:
        """The values in face one and on the first round's circle, and which were in face two."""
        direction, zenith = table.is_kind("direction"), table.is_kind("zenith")
        partner = table.partners(np.arange(len(table)), "zenith")
        face = np.where(
            partner >= 0, 1 + (table.value[partner] % (2 * np.pi) > np.pi), table.numbers("face")
        )
        face_known, face_two = face > 0, (direction | zenith) & (face == 2)
        value = np.where(face_two & zenith, -table.value % (2 * np.pi), table.value)
        value -= np.pi * (face_two & direction)
        if len(azimuths := np.flatnonzero(table.is_kind(*_AZIMUTHS) & (face == 2))):
            value[azimuths] -= np.pi
            message = (
                f"azimuths beside a zenith in face two ({len(azimuths)}) are taken to be circle "
                "readings in that face, and turned by half a circle"
            )
            advice = "If they are already reduced, give their zeniths in face one."
            findings.append(
                Finding("assumed-face", "warning", message, (), table.sources(azimuths), advice)
            )
        if len(flipped := np.flatnonzero(face_two & zenith & correlated)):
            message = (
                "correlated zeniths were folded to face one; their covariances keep their sign"
            )
            advice = "Give correlated zeniths in face one."
            findings.append(
                Finding(
                    "correlated-face-two", "warning", message, (), table.sources(flipped), advice
                )
            )

        # Without a zenith, a reading is in face two if it lies opposite the first.
        first = groups.chosen(group, groups.ranks(group, ~face_known) == 0)
        gap = np.abs(wrap(value - value[first]))
        other_face = np.where(face_known, face_two != face_two[first], gap > np.pi / 2)
        gap = np.where(face_known, gap, np.minimum(gap, np.pi - gap))
        jumps = direction & (gap > np.where(other_face, self.gross_angle, self.tolerance))
        doubtful = direction & np.isin(table.setup, table.setup[jumps])
        value -= self._circle_shifts(table, value, doubtful, (face_known, face_two), findings)
        opposite = np.abs(wrap(value - value[first])) > np.pi - self.gross_angle
        opposite &= direction & ~face_known
        alone = direction & ~face_known & (np.bincount(group)[group] == 1)
        if len(rows := np.flatnonzero(alone & np.isin(table.setup, table.setup[opposite]))):
            message = (
                f"{len(rows)} directions are read once, without a zenith angle, in setups that "
                "use both faces. "
                "They are taken to be in the face of the setup's first readings"
            )
            advice = "If one is not, add a half circle to it under 'corrections'."
            names = tuple(table.names[table.target[rows[:50]]])
            findings.append(
                Finding("face-unknown", "warning", message, names, table.sources(rows), advice)
            )
        return value - np.pi * opposite, face_two | opposite

    def _circle_shifts(
        self,
        table: Observations,
        value: Floats,
        doubtful: Flags,
        faces: tuple[Flags, Flags],
        findings: list[Finding],
    ) -> Floats:
        shifts = np.zeros(len(table))
        rows = np.flatnonzero(doubtful)
        if not len(rows):
            return shifts
        rows = rows[np.lexsort((table.shot[rows], table.setup[rows]))]
        partner = np.maximum(*(table.partners(rows, kind) for kind in _DISTANCES))
        distance = np.full(len(table), np.nan)
        distance[rows] = np.where(partner >= 0, table.value[partner], np.nan)
        moves, between, unsure = [], [], False
        for setup in np.split(rows, np.flatnonzero(np.diff(table.setup[rows])) + 1):
            columns = (table.target, value, *faces, distance)
            pointings = list(map(Pointing, *(column[setup].tolist() for column in columns)))
            shifts[setup], on_one_target = circle_shifts(
                pointings, self.tolerance, self.gross_angle, self.gross_distance
            )
            unsure |= on_one_target
            places = np.flatnonzero(np.diff(shifts[setup])) + 1
            moves += setup[places].tolist()
            between += _before_a_move(table, setup, places.tolist())
        if between:
            names = tuple(table.names[table.target[between]])
            message = (
                f"the circle moved just before or after the only sight to {', '.join(names[:8])}, "
                "and nothing shows which. "
                "They are taken to be on the earlier circle"
            )
            advice = "If they belong to the later one, give the file a 'setup' for each."
            findings.append(
                Finding(
                    "circle-moved",
                    "warning",
                    message,
                    names[:50],
                    table.sources(np.array(between)),
                    advice,
                )
            )
        if moves:
            stations = tuple(dict.fromkeys(table.names[table.station[moves]]))
            message = (
                f"the circle was moved between rounds, first at {stations[0]} by "
                f"{_size(wrap(shifts[moves[:1]])[0], True)} (moves in all: {len(moves)}); "
                "later readings were turned back to the first round's circle"
                + (". One target alone shows a move, so check its name" if unsure else "")
            )
            advice = "If the instrument was set up anew there, start a new setup in the file."
            sources = table.sources(np.array(moves))
            findings.append(
                Finding(
                    "circle-moved",
                    "warning" if unsure else "info",
                    message,
                    stations[:50],
                    sources,
                    advice,
                )
            )
        return shifts

    def _spread_findings(self, table: Observations, means: _Means) -> Iterator[Finding]:
        """A set is the n-th pointing in each face, so the instrument's errors cancel in it."""
        number = groups.ranks(2 * means.group + means.face_two)
        sets = groups.label(means.group, number)
        residual = groups.total(sets, means.offset - means.face_mean) / np.bincount(sets)[sets]
        spread = groups.spread(means.group, residual)
        excess = spread / _limits(table, self.tolerance, self.distance_tolerance)
        # Height differences follow from zeniths that the file does not give: no limit suits them.
        beyond = (excess > 1 + 1e-9) & ~table.is_kind("height_difference")
        rows = np.unique(means.carrier[beyond])
        words = "the sets of the {} disagree by {}; their mean is used"
        advice = "Look at these readings, and exclude a faulty one by its line."
        return _worst(table, means.group, rows, excess, spread, "sets-disagree", words, advice)

    def _face_findings(
        self, table: Observations, means: _Means, kind: str, error: str
    ) -> Iterator[Finding]:
        """Half of face one less face two, for each file; and the sights that depart from it."""
        mean = groups.total(means.group, means.share * means.offset)
        half = (means.face_mean - mean) * np.where(means.face_two, -1, 1)
        carries = table.is_kind(kind) & (means.carrier == np.arange(len(table)))
        twos = groups.total(means.group, means.face_two)
        paired = (twos > 0) & (twos < np.bincount(means.group)[means.group])
        rows = np.flatnonzero(carries & paired)
        if not len(rows):
            return
        if kind == "direction":
            # Collimation c turns a direction by c / sin z.
            zenith = table.partners(rows, "zenith")
            half[rows] *= np.where(zenith >= 0, np.abs(np.sin(table.value[zenith])), 1)
        departure = np.zeros(len(table))
        for file in np.unique(table.file[rows]):
            own = rows[table.file[rows] == file]
            usual = float(np.median(half[own]))
            departure[own] = 2 * np.abs(half[own] - usual)
            single = (carries & ~paired & (table.file == file)).any()
            large = single and abs(usual) > self.tolerance
            yield Finding(
                f"{error}-error",
                "warning" if large else "info",
                f"{table.files[file]}: the {error} error is {_size(usual, True)}, the median of "
                f"the sights in both faces ({len(own)}). It cancels in their means"
                + ("; sights in one face are not corrected for it" if single else ""),
                sources=table.sources(own, 1),
                suggestion="Observe in both faces, or adjust the instrument." if large else None,
                size=float(np.degrees(usual)),
            )
        # Twice the tolerance between the faces moves their mean by the tolerance.
        rows = rows[departure[rows] > 2 * self.tolerance]
        words = f"the faces of the {{}} disagree by {{}} beyond the {error} error"
        advice = "Look at these readings; their mean is used."
        yield from _worst(
            table, means.group, rows, departure, departure, "faces-disagree", words, advice
        )


def _before_a_move(table: Observations, setup: Integers, places: list[int]) -> list[int]:
    """Targets sighted once just before a move, unless a new round then plainly opens."""
    targets = table.target[setup]
    once, rows = np.bincount(targets)[targets] == 1, []
    for place in places:
        start = place
        while start and once[start - 1]:
            start -= 1
        # With other stations' records in between, the instrument has been set up anew.
        resumed = np.diff(table.shot[setup[max(start - 1, 0) : place]]).max(initial=0) > 1
        if resumed or targets[place] != targets[0]:
            rows += setup[start:place].tolist()
    return rows


def _rows_to_reduce(observations: Observations) -> Integers:
    """The pointings of those setups that repeat one or use face two."""
    pointing = observations.is_kind(*_ANGLES, *_DISTANCES)
    if pointing.any() and len(rises := np.flatnonzero(observations.is_kind("height_difference"))):
        # A total station's height difference comes with its horizontal distance.
        pointing[rises] = observations.partners(rises, "horizontal_distance") >= 0
        pointing[rises] &= np.isnan(observations.numbers("length")[rises])
    pointing &= np.isfinite(observations.value)
    if not pointing.any():
        return np.empty(0, np.int64)
    per_setup = len(observations.names) * len(observations.kinds)
    key = observations.setup[pointing].astype(np.int64)
    key *= len(observations.names)
    key += observations.target[pointing]
    key *= len(observations.kinds)
    key += observations.kind[pointing]
    key.sort()
    zeniths = np.flatnonzero(pointing & observations.is_kind("zenith"))
    face_two = zeniths[observations.value[zeniths] % (2 * np.pi) > np.pi]
    face_two = np.append(face_two, np.flatnonzero(observations.numbers("face") == 2))
    setups = np.union1d(key[1:][key[1:] == key[:-1]] // per_setup, observations.setup[face_two])
    if not len(setups):
        return setups
    pointing |= observations.is_kind(*_AZIMUTHS) & np.isfinite(observations.value)
    return np.flatnonzero(pointing & np.isin(observations.setup, setups))


def _repetitions(table: Observations, correlated: Flags) -> Integers:
    """Number the groups of rows that observe the same thing under the same conditions."""
    # Later reductions see only the carrier's heights and weather, and its own shot's zenith.
    horizontal = table.is_kind("direction", "angle")
    conditions = [table.instrument_height, table.target_height]
    conditions += [table.numbers(name) for name in _WEATHER if name in table.attributes]
    alone = np.isin(table.shot, table.shot[correlated]) | table.is_kind(*_AZIMUTHS)
    return groups.label(
        *(table.setup, table.station, table.target, table.backsight, table.kind, table.instrument),
        *(np.where(horizontal | np.isnan(column), -1e9, column) for column in conditions),
        np.where(alone, np.arange(len(table)), -1),
    )


def _offsets(value: Floats, reference: Integers, angular: Flags) -> Floats:
    difference = value - value[reference]
    return np.where(angular, wrap(difference), difference)


def _limits(table: Observations, angle: float, distance: float) -> Floats:
    limits = np.where(table.is_kind(*_ANGLES), angle, distance + _PER_LENGTH * np.abs(table.value))
    if len(rises := np.flatnonzero(table.is_kind("height_difference"))):
        limits[rises] += angle * table.value[table.partners(rises, "horizontal_distance")]
    return limits


def _means(table: Observations, group: Integers, value: Floats, face_two: Flags) -> _Means:
    # The fullest shot carries the mean, which keeps a distance beside its zenith.
    fullness = groups.total(table.shot, 1 + 2 * table.is_kind("slope_distance"))
    carrier = groups.chosen(group, groups.ranks(group, -fullness) == 0)
    offset = _offsets(value, carrier, table.is_kind(*_ANGLES))
    own_sigmas = groups.total(group, ~(table.sigma > 0)) == 0
    weight = np.where(own_sigmas, np.where(own_sigmas, table.sigma, 1) ** -2.0, table.count)
    # The faces count equally, however many pointings each has, or their errors would not cancel.
    face = 2 * group + face_two
    share = weight / groups.total(face, weight)
    face_mean = groups.total(face, share * offset)
    return _Means(group, carrier, face_two, offset, face_mean, share / groups.total(group, share))


def _gross_findings(
    table: Observations, group: Integers, gross: Flags, departure: Floats
) -> Iterator[Finding]:
    rows = np.flatnonzero(gross)
    sights = groups.label(table.setup[rows], table.target[rows])
    # One finding a sight, about its distance if that disagrees too.
    rows = rows[groups.ranks(sights, table.is_kind(*_ANGLES)[rows]) == 0]
    words = "pointings for the {} differ by {}, too much for a mean; they are kept apart"
    advice = (
        "Two points may share this name, a target height may be wrong, or the circle was moved. "
        "Exclude the faulty pointing by its line."
    )
    return _worst(table, group, rows, departure, departure, "sets-disagree", words, advice)


def _worst(
    table: Observations,
    group: Integers,
    rows: Integers,
    badness: Floats,
    size: Floats,
    code: str,
    words: str,
    advice: str,
) -> Iterator[Finding]:
    """A warning for each of the worst rows, and one for all the rest."""
    rows = rows[np.argsort(-badness[rows], kind="stable")]
    angular = table.is_kind(*_ANGLES)
    for row in rows[:_MOST_FINDINGS]:
        yield Finding(
            code,
            "warning",
            words.format(table.describe(row), _size(size[row], angular[row])),
            (table.names[table.station[row]], table.names[table.target[row]]),
            table.sources(np.flatnonzero(group == group[row])),
            advice,
            float(np.degrees(size[row]) if angular[row] else size[row]),
        )
    if len(rest := rows[_MOST_FINDINGS:]):
        message = words.format(f"other sights listed here ({len(rest)})", "lesser amounts")
        yield Finding(code, "warning", message, (), table.sources(rest), advice)


def _size(amount: float, angular: bool) -> str:
    if not angular:
        return f"{amount:.3f} m"
    if abs(amount) > ANGLES["gon"]:
        return f"{amount / ANGLES['gon']:.4f} gon ({amount / ANGLES['deg']:.4f}°)"
    return f'{amount / ANGLES["mgon"]:.1f} mgon ({amount / ANGLES["arcsec"]:.1f}")'


@surveynet.hookimpl
def survey_reductions() -> list[type[surveynet.Reduction]]:
    """The module's reductions."""
    return [Sets]
