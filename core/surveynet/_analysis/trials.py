"""What the misclosures would be if the field records, or the control, were otherwise."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from surveynet._analysis.linear_model import LinearModel
from surveynet._arrays import Flags, Floats, Integers, label_rows, wrap
from surveynet._covariance import groups_by_size
from surveynet._findings import InputError
from surveynet._observations import Observations, Status, in_use
from surveynet._reducing import Reduced, reduce_with_positions
from surveynet._solver.evaluation import NotFiniteError, evaluate, frame_at


class Trials:
    """Edits go into copies of the records, which are reduced and predicted afresh."""

    def __init__(self, model: LinearModel, early: Reduced) -> None:
        self.model, self.job = model, model.network.job
        #: The records, before the reductions that need positions.
        self.records: Observations = early.table
        self.state, self._predicted = model.solution.state, np.zeros(model.size)
        self.is_angle: Flags = model.table.is_kind(
            *(k for k, q in model.table.kinds.items() if q == "angle")
        )

    def settle_on(self, cleaned: Floats) -> None:
        """Try edits from now on against the state that best fits these misclosures."""
        self.state, self._predicted = self.model.state_after(cleaned)

    def records_of(self, rows: Integers) -> Integers:
        """The records in use that share a shot with these rows of the model."""
        same = np.isin(self.records.shot, self.model.table.shot[rows])
        return np.flatnonzero(same & (self.records.status == Status.USED))

    def rows_of(self, records: Integers) -> Integers:
        """The model's rows that come from these records' shots."""
        return np.flatnonzero(np.isin(self.model.table.shot, self.records.shot[records]))

    def edited(
        self,
        records: Integers,
        edits: Mapping[str, Any],
        setups: Integers | None = None,
        places: Mapping[int, Floats] | None = None,
    ) -> Floats:
        """The misclosures, shape (k, rows), of `rows_of(records)` in k variants; NaN if impossible.

        `edits` holds whole columns of shape (k, records). `setups` gives each variant a row of the
        model from which to take the setup's unknowns. `places` moves points.
        """
        rows, count = self.rows_of(records), len(next(iter(edits.values())))
        shots, place = np.unique(self.records.shot[records], return_inverse=True)
        variant = np.repeat(np.arange(count), len(records))
        copies = self.records.take(np.tile(records, count))
        columns: dict[str, Any] = {name: np.ravel(column) for name, column in edits.items()}
        copies = replace(
            copies,
            **columns,
            shot=variant * len(shots) + np.tile(place, count),
            setup=variant,
            id=np.arange(len(copies)),
            pairs=copies.pairs[:0],
            covariances=copies.covariances[:0],
        )
        # Only the points concerned, so that a trial costs the same in any size of network.
        points, ends = np.unique(
            np.stack([copies.station, copies.target, copies.backsight]), return_inverse=True
        )
        ends = np.where(points[ends] < 0, -1, ends).reshape(3, -1)
        copies = replace(
            copies, names=copies.names[points], station=ends[0], target=ends[1], backsight=ends[2]
        )
        positions, table = self.state.positions[points], self.model.table
        for point, moved in (places or {}).items():
            positions[points == point] = np.where(
                np.isnan(moved), positions[points == point], moved
            )
        found = np.full((count, len(rows)), np.nan)
        sigma = found.copy()
        try:
            reduced = in_use(reduce_with_positions(self.job, Reduced(copies), positions).table)
            place_of = np.full((len(shots), len(table.kinds)), -1)
            place_of[np.searchsorted(shots, table.shot[rows]), table.kind[rows]] = np.arange(
                len(rows)
            )
            variant, shot = np.divmod(reduced.shot, len(shots))
            place = place_of[shot, reduced.kind]
            kept = place >= 0
            like = (
                rows[place[kept]]
                if setups is None
                else np.where(setups[variant[kept]] < 0, rows[place[kept]], setups[variant[kept]])
            )
            found[variant[kept], place[kept]] = self._misclosure(
                reduced.take(kept), like, positions
            )
            sigma[variant[kept], place[kept]] = reduced.sigma[kept]
        except (InputError, NotFiniteError):
            return np.full_like(sigma, np.nan)
        # The model keeps its weights, so the misfit of a line that proves rougher is scaled.
        turns = self._turns(rows, found)
        left = np.where(self.is_angle[rows], wrap(found - turns), found)
        outcome: Floats = (
            self._predicted[rows] + turns + left * np.fmin(table.sigma[rows] / sigma, 1)
        )
        return outcome

    def _turns(self, rows: Integers, misclosures: Floats) -> Floats:
        """For each direction among several of one set, their common misclosure; else 0."""
        turns, places = np.zeros_like(misclosures), np.flatnonzero(self.turning(rows))
        for group in groups_by_size(label_rows(self.model.table.setup[rows[places]])):
            own = misclosures[:, places[group]]
            first = own[:, :, :1]
            turns[:, places[group]] = first + np.median(wrap(own - first), axis=2, keepdims=True)
        return turns

    def _misclosure(self, table: Observations, like: Integers, positions: Floats) -> Floats:
        network, own = self.model.network, np.append(self.state.own, 0.0)
        frame, misclosure = frame_at(self.job, positions), np.empty(len(table))
        for code in np.unique(table.kind):
            rows = np.flatnonzero(table.kind == code)
            unknowns = {name: own[index[like[rows]]] for name, index in network.own_of_row.items()}
            model = self.job.models[list(table.kinds)[code]]
            misclosure[rows] = evaluate(model, table.take(rows), frame, unknowns).misclosure
        return misclosure

    def misfit(self, rows: Integers, misclosures: Floats) -> Floats:
        """For each variant, roughly, the RMS of the rows' misfits in sigmas of their prediction.

        A set of several directions may turn as a whole.
        """
        left = misclosures - self._predicted[rows]
        left -= self._turns(rows, left)
        spread = np.nan_to_num(1 / np.sqrt(self.model.statistics.test_weight[rows]), nan=np.inf)
        misfit: Floats = np.sqrt(((left / spread) ** 2).mean(axis=1))
        return np.nan_to_num(misfit, nan=np.inf)

    def turning(self, rows: Integers) -> Flags:
        """Which rows are directions."""
        network = self.model.network
        columns = [
            network.own_of_row[u.name][rows] >= 0
            for u, _ in network.own
            if u.per == "setup" and u.quantity == "angle"
        ]
        return np.asarray(np.any([np.zeros(len(rows), bool), *columns], axis=0))
