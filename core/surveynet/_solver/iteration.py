"""Gauss-Newton iteration."""

from dataclasses import dataclass

import numpy as np

from surveynet._arrays import Floats
from surveynet._covariance import Sparse, weight_matrix
from surveynet._solver.evaluation import NotFiniteError
from surveynet._solver.network import Network, State
from surveynet._solver.normal import Datum, Normal

#: Metres. The step that is this small is still taken, so the error left is far smaller.
CONVERGED = 1e-5


@dataclass(frozen=True, eq=False)
class Linearised:
    """A network's equations at one state, factorised."""

    design: Sparse
    misclosure: Floats
    weights: Sparse
    normal: Normal

    def step(self, network: Network, datum: Datum, state: State) -> Floats:
        """The least-squares step."""
        return self.normal.solve(
            self.design.T @ (self.weights @ self.misclosure), _drift(network, datum, state)
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """Where the iteration ended."""

    network: Network
    datum: Datum
    state: State
    equations: Linearised
    #: Adjusted less observed.
    residuals: Floats
    iterations: int
    converged: bool
    #: The last step's largest change of a coordinate, in metres.
    last_step: float
    #: Robust factors on the weights.
    factors: Floats | None = None

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.residuals) - self.network.size + self.datum.defect

    @property
    def shares(self) -> Floats:
        """Each row's share of vᵀPv. That of a blunder which is weighted down is bounded."""
        shares: Floats = self.residuals * (self.equations.weights @ self.residuals)
        return shares if self.factors is None else shares * np.minimum(self.factors / 0.3, 1)

    @property
    def square_sum(self) -> float:
        return max(float(self.shares.sum()), 0.0)

    @property
    def sigma0(self) -> float | None:
        freedom = self.degrees_of_freedom
        return float(np.sqrt(self.square_sum / freedom)) if freedom > 0 else None


def linearise(
    network: Network, datum: Datum, state: State, factors: Floats | None = None
) -> Linearised:
    """Form and factorise the normal equations."""
    design, misclosure = network.linearise(state)
    weights = network.weights if factors is None else weight_matrix(network.table, factors)
    return Linearised(
        design, misclosure, weights, Normal(network.ordering(design), design, weights, datum)
    )


def _drift(network: Network, datum: Datum, state: State) -> Floats:
    """How far a state is from meeting the datum's constraints."""
    if not datum.defect:
        return np.empty(0)
    values = np.concatenate([state.positions[network.free], state.own])
    drift: Floats = datum.constraints.T @ (values - datum.reference)
    return drift


def iterate(
    network: Network,
    datum: Datum,
    state: State,
    *,
    first: list[Linearised] | None = None,
    factors: Floats | None = None,
    limit: int | None = None,
    tolerance: float = CONVERGED,
) -> Solution:
    """Iterate from `state`. `first` may hold its equations, and is emptied to free their memory."""
    limit = limit or network.job.project.adjustment.iterations
    iteration = 0
    while True:
        iteration += 1
        equations = first.pop() if first else linearise(network, datum, state, factors)
        step = equations.step(network, datum, state)
        largest = _largest(network, step)
        converged = largest < tolerance and not len(equations.normal.factor.pinned)
        lost = not largest < 1e9 or (largest < tolerance and not converged)
        following = (
            None
            if converged or lost or iteration >= limit
            else _advance(network, datum, state, equations, step)
        )
        if following is None:
            residuals = equations.design @ step - equations.misclosure
            state = network.moved(state, step) if converged else state
            return Solution(
                network, datum, state, equations, residuals, iteration, converged, largest, factors
            )
        state = following
        del equations  # two factors at once would double the peak memory


def _largest(network: Network, step: Floats) -> float:
    return float(np.abs(step[: network.coordinates]).max(initial=0))


def _advance(
    network: Network, datum: Datum, state: State, equations: Linearised, step: Floats
) -> State | None:
    """Take the step, or as much of it as does not make the fit worse. None if no part will do."""
    weights = equations.weights
    before = equations.misclosure @ (weights @ equations.misclosure)
    if np.abs(_drift(network, datum, state)).max(initial=0) > 0.01:
        before = np.inf  # getting onto the datum comes first
    for share in 0.5 ** np.arange(12):
        trial = network.moved(state, share * step)
        try:
            design, misclosure = network.linearise(trial)
            # Rounding may make a step seem to cost a little fit.
            if misclosure @ (weighted := weights @ misclosure) <= 1.001 * before + 1:
                break
        except NotFiniteError:
            continue
    else:
        return None
    # Further steps with the same factor are cheap, and taken while they shrink fast.
    size = _largest(network, step)
    for _ in range(6 if share == 1 else 0):
        step = equations.normal.solve(design.T @ weighted, _drift(network, datum, trial))
        before, size = size, _largest(network, step)
        if size > 0.3 * before:
            break
        trial = network.moved(trial, step)
        if size * size / max(before, CONVERGED) < CONVERGED / 3:
            break
        design, misclosure = network.linearise(trial)
        weighted = weights @ misclosure
    return trial
