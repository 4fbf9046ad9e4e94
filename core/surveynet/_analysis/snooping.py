"""Data snooping: the faults that the residuals call for, found one at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from surveynet._analysis.limits import chi_square, risk_of, scaled_limit
from surveynet._analysis.linear_model import Effect, LinearModel, stack, whitener
from surveynet._arrays import Floats, Integers
from surveynet._job import AXES_OF_PART
from surveynet._solver.statistics import UNCHECKED

Nature = Literal["observation", "control", "height", "constant", "scale", "index"]

# Each suspect keeps a vector as long as the observations.
_MOST_VALUES = 100_000_000
_MOST_FAULTS = 60
#: A fault this many times the least significant one is clear; a smaller one is faint.
CLEAR = 2.0


@dataclass(frozen=True, eq=False)
class Fault:
    """A way in which observations may be off, by a size yet to be estimated."""

    nature: Nature
    effect: Effect
    #: For control: the point and part. For a height: the point, and 0 for the instrument's or 1
    #: for the target's.
    point: int = -1
    part: int = -1
    #: For a constant or a scale: instrument, file, setup or target.
    scope: str = ""

    @property
    def key(self) -> tuple[object, ...]:
        return self.nature, self.effect.rows.tobytes(), self.effect.width, self.point


class Suspects:
    """The faults worth trying for one model."""

    def __init__(self, model: LinearModel) -> None:
        self._model, self._table = model, model.table
        models = model.network.job.models
        self.is_distance = self._table.is_kind(
            *(k for k, m in models.items() if m.measures in ("length", "slope_length"))
        )
        is_vector = self._table.is_kind(*(k for k, m in models.items() if m.measures == "vector"))
        source = model.network.job.observations
        # A height difference depends on a tripod's height only if it came with a sight or vector.
        raised = source.shot[source.is_kind("zenith", "d_east", "dx")]
        self.is_raised = np.isin(self._table.shot, raised) | self._table.is_kind(
            *(k for k, m in models.items() if m.measures in ("zenith", "slope_length"))
        )
        self.is_antenna = (
            np.isin(self._table.shot, source.shot[source.is_kind("d_east", "dx")]) | is_vector
        )

    @cached_property
    def everywhere(self) -> list[Fault]:
        """Faults that spread so thinly that no one residual need show them."""
        table, network = self._table, self._model.network
        faults = []
        for scope in ("instrument", "file"):
            labels = getattr(table, scope)
            for label in np.unique(labels[self.is_distance])[:12]:
                faults += self._of_distances(
                    np.flatnonzero(self.is_distance & (labels == label)), scope
                )
        faults += self._index_errors()
        held = np.argwhere(network.held[:, [0, 2]])
        if len(held) * network.size < 300_000:
            faults += [self._control(point, part) for point, part in held.tolist()]
        return list({fault.key: fault for fault in reversed(faults)}.values())

    def around(self, row: int) -> Iterator[Fault]:
        """Faults that would show in this row."""
        table, model = self._table, self._model
        yield Fault("observation", Effect.freeing(np.array([row])))
        shot = np.flatnonzero(table.shot == table.shot[row])
        if 1 < len(shot) <= 6:
            yield Fault("observation", Effect.freeing(shot))
        station, target = int(table.station[row]), int(table.target[row])
        for point in {station, target, int(table.backsight[row])} - {-1}:
            for part in np.flatnonzero(model.network.held[point, [0, 2]]).tolist():
                yield self._control(point, part)
        setup = table.setup == table.setup[row]
        if self.is_distance[row]:
            yield from self._of_distances(np.flatnonzero(self.is_distance & setup), "setup")
            to_target = (table.target == target) & (table.instrument == table.instrument[row])
            yield from self._of_distances(np.flatnonzero(self.is_distance & to_target), "target")
        if not self.is_raised[row] or model.network.column[target, 2] < 0:
            return
        alike = self.is_raised & (self.is_antenna == self.is_antenna[row])
        pole = (
            alike
            & setup
            & (table.target == target)
            & (table.target_height == table.target_height[row])
        )
        groups = [(target, 1, shot if self.is_antenna[row] else np.flatnonzero(pole))]
        groups.append((station, 0, np.flatnonzero(alike & setup)))
        if self.is_antenna[row]:
            for point in (station, target):
                groups.append(
                    (
                        point,
                        1,
                        np.flatnonzero(
                            alike & ((table.station == point) | (table.target == point))
                        ),
                    )
                )
        for point, end, rows in groups:
            if len((effect := model.moving(point, [2], rows[self.is_raised[rows]])).rows):
                yield Fault("height", effect, point, end)

    def _index_errors(self) -> Iterator[Fault]:
        """One error in all the zenith angles of a file that has only face one."""
        table, source = self._table, self._model.network.job.observations
        zeniths = np.flatnonzero(source.is_kind("zenith"))
        if not len(zeniths):
            return
        slopes = source.partners(zeniths, "slope_distance")
        # A height difference that was derived from the zenith falls by the horizontal distance.
        across = np.zeros(source.shot.max() + 1)
        across[source.shot[zeniths]] = (
            (slopes >= 0) * source.value[slopes] * np.sin(source.value[zeniths])
        )
        effect = np.where(
            table.is_kind("zenith"), 1.0, -across[table.shot] * table.is_kind("height_difference")
        )
        both_faces = source.file[zeniths[source.value[zeniths] > np.pi]]
        for file in np.setdiff1d(source.file[zeniths], both_faces)[:12]:
            if len(rows := np.flatnonzero((table.file == file) & (effect != 0))) > 3:
                yield Fault("index", Effect(rows, effect[rows, None]), scope="file")

    def _control(self, point: int, part: int) -> Fault:
        return Fault("control", self._model.moving(point, AXES_OF_PART[part]), point, part)

    def _of_distances(self, rows: Integers, scope: str) -> list[Fault]:
        if len(rows) < (2 if scope in ("instrument", "file") else 3):
            return []
        faults = [Fault("constant", Effect(rows, np.ones((len(rows), 1))), scope=scope)]
        if scope != "target":
            # In proportion to the predicted lengths, which no blunder has spoilt.
            lengths = self._table.value[rows] - self._model.solution.equations.misclosure[rows]
            faults.append(Fault("scale", Effect(rows, lengths[:, None]), scope=scope))
        return faults


@dataclass(frozen=True, eq=False)
class Snooped:
    """The faults found, and the state of the model without them."""

    faults: list[Fault]
    #: For each, what it takes off the square sum, over what chance could.
    strengths: list[float]
    #: sigma0 without the faults if it is too large for the stated precisions, else 1.
    scale: float
    #: Whether the search stopped at its limit.
    truncated: bool


class _Search:
    """The model with more and more faults freed: W' = W - G Gᵀ."""

    def __init__(self, model: LinearModel) -> None:
        self.model = model
        self.left = model.residual_part(model.misclosure)
        self.test_weight = model.statistics.test_weight.copy()
        self.freed = np.empty((model.size, 0))
        #: G = P F, where F are the freed directions in the space of residuals.
        self.directions = np.empty((model.size, 0))
        self.grams: dict[tuple[object, ...], tuple[Floats, Floats]] = {}

    @property
    def square_sum(self) -> float:
        return float(self.left @ (self.model.weights @ self.left))

    def standardized(self) -> Floats:
        checked = self.test_weight > UNCHECKED * self.model.weights.diagonal()
        return np.where(
            checked,
            self.model.weights @ self.left / np.sqrt(np.where(checked, self.test_weight, 1)),
            0,
        )

    def whiteners(self, faults: list[Fault]) -> list[Floats]:
        new = [fault for fault in faults if fault.key not in self.grams]
        gram, reference = self.model.gram(stack([fault.effect for fault in new], self.model.size))
        start = 0
        for fault in new:
            own = slice(start, start := start + fault.effect.width)
            self.grams[fault.key] = gram[own, own], reference[own]
        found = []
        for fault in faults:
            gram, reference = self.grams[fault.key]
            taken = self.freed[fault.effect.rows].T @ fault.effect.columns
            found.append(whitener(gram - taken.T @ taken, reference))
        return found

    def free(self, fault: Fault, whitening: Floats) -> None:
        model = self.model
        direction = model.residual_part(stack([fault.effect], model.size) @ whitening)
        direction -= self.directions @ (self.freed.T @ direction)
        weighted = model.weights @ direction
        self.directions, self.freed = (
            np.hstack([self.directions, direction]),
            np.hstack([self.freed, weighted]),
        )
        self.test_weight -= (weighted**2).sum(axis=1)
        for _ in range(2):  # twice, since a gross error leaves more than its rounding
            self.left = self.left - self.directions @ (self.freed.T @ self.left)


def snoop(model: LinearModel, suspects: Suspects, critical: float) -> Snooped:
    """Free the most likely fault until none is left, then keep those that stand out.

    Where the stated precisions are too good, everything exceeds the critical value. So, as in
    Rosner's test, each fault is judged by the scatter that is left after it, and the last clear
    one vouches for those before it, which it may have masked. Faint ones follow only one by one.
    """
    search, risk, spread = _Search(model), risk_of(critical), suspects.everywhere
    faults: list[Fault] = []
    most = min(_MOST_FAULTS, max(5, _MOST_VALUES // (2 * model.size)))
    freedom, kept = model.freedom, 0
    strengths: list[float] = []
    scale = _scale(search.square_sum, freedom)
    few = max(1, min(3, model.freedom // 3), model.freedom // 8)
    while freedom > 0 and len(faults) < most and (not faults or 2 * freedom > model.freedom):
        standardized = np.abs(search.standardized())
        worst = [row for row in _largest(standardized, 3) if standardized[row] > 0.7 * critical]
        options = list(
            {
                f.key: f for f in [*(f for row in worst for f in suspects.around(row)), *spread]
            }.values()
        )
        weighted = model.weights @ search.left
        tried = [
            (float(((z.T @ (f.effect.columns.T @ weighted[f.effect.rows])) ** 2).sum()), z, f)
            for f, z in zip(options, search.whiteners(options), strict=True)
            if z.size
        ]
        tried = [entry for entry in tried if entry[0] > chi_square(entry[1].shape[1], risk)]
        if not tried:
            break
        # A fault with more freedom must gain more, in units of the scatter that would be left.
        noise = max(
            1.0, (search.square_sum - max(gain for gain, _, _ in tried)) / max(freedom - 1, 1)
        )
        gain, whitening, fault = max(
            tried,
            key=lambda e: (
                float(f"{e[0] / noise:.7g}")
                - 9 * e[1].shape[1]
                - 2 * (e[2].nature != "observation")
            ),
        )
        search.free(fault, whitening)
        faults.append(fault)
        freedom -= (width := whitening.shape[1])
        after = _scale(search.square_sum, freedom)
        scatter = max(1.0, search.square_sum / freedom) if freedom > 0 else 1.0
        as_stated = after == 1 and len(faults) <= few
        strengths.append(
            gain / scatter / scaled_limit(width, None if as_stated else freedom, risk)
            if as_stated or freedom
            else 0
        )
        if strengths[-1] > CLEAR or (strengths[-1] > 1 and kept == len(faults) - 1):
            # The scatter is not trimmed further by faint faults, or each would make room for more.
            is_first_faint = kept == 0 or strengths[kept - 1] > CLEAR
            if strengths[-1] > CLEAR or is_first_faint:
                scale = after
            elif (strength := strengths[-1] * min(1, scatter / scale**2)) > 1:
                strengths[-1] = strength
            else:
                continue
            kept = len(faults)
        elif len(faults) > kept + max(8, min(model.freedom // 200, 15)):
            break
    return Snooped(faults[:kept], strengths[:kept], scale, kept == most)


def _scale(square_sum: float, freedom: int) -> float:
    if freedom <= 0 or square_sum <= chi_square(freedom, 0.01):
        return 1.0
    return float(np.sqrt(square_sum / freedom))


def _largest(values: Floats, count: int) -> list[int]:
    """Of values that are equal but for rounding, the first."""
    top = np.sort(np.argpartition(-values, min(4 * count, len(values) - 1))[: 4 * count])
    shares = np.round(values[top] / (values.max() or 1), 6)
    rows: list[int] = top[np.argsort(-shares, kind="stable")[:count]].tolist()
    return rows
