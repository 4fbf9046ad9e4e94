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
        return _step(
            self.normal, self.design, self.weights @ self.misclosure, network, datum, state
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
    def square_sum(self) -> float:
        """vᵀPv."""
        return float(self.residuals @ (self.equations.weights @ self.residuals))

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


def _step(
    normal: Normal, design: Sparse, weighted: Floats, network: Network, datum: Datum, state: State
) -> Floats:
    drift = None
    if datum.defect:
        values = np.concatenate([state.positions[network.free], state.own])
        drift = datum.constraints.T @ (values - datum.reference)
    return normal.solve(design.T @ weighted, drift)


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
    for share in 0.5 ** np.arange(12):
        trial = network.moved(state, share * step)
        try:
            design, misclosure = network.linearise(trial)
        except NotFiniteError:
            continue
        # Meeting the datum constraints may cost a little fit, and rounding may seem to.
        if misclosure @ (weighted := weights @ misclosure) > 1.001 * before + 1:
            continue
        # A second step with the same factor is cheap, and usually saves a factorisation.
        second = _step(equations.normal, design, weighted, network, datum, trial)
        if share == 1 and _largest(network, second) < 0.05 * _largest(network, step):
            return network.moved(trial, second)
        return trial
    return None
