"""A possible cause of a fault, and how the evidence for it is weighed.

Each cause has a prior: how often it happens to one observation, shared among its variants. A cause
with a free size pays for that freedom by the density of the size (Occam's factor). So a slip that
predicts the error exactly beats a plain outlier by about the error over its sigma, and no more.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from surveynet._analysis.linear_model import Effect, LinearModel, stack, whitener
from surveynet._analysis.snooping import Fault
from surveynet._arrays import Floats, Integers, distinct
from surveynet._findings import Finding

#: The chance that one observation is simply wrong. All priors are in this scale.
OUTLIER_PRIOR = 1e-3


def any_size(sizes: Floats, sigmas: Floats) -> float:
    """The log density of errors: half of them just beyond chance, half in any of four decades."""
    reach = np.abs(sizes) + 3 * sigmas
    return float(np.log(1 / (40 * reach) + 1.8 * sigmas / reach**2).sum())


def any_vector(sizes: Floats, sigmas: Floats) -> float:
    """The same for one error with several components in metres, in any direction."""
    reach = float(np.linalg.norm(sizes) + 3 * sigmas.min())
    return -math.log(10 * {1: 2, 2: 2 * math.pi}.get(len(sizes), 4 * math.pi) * reach ** len(sizes))


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A change of some misclosures, or a freedom in them, or both."""

    code: str
    prior: float
    #: The rows that it accounts for: faults within them are no longer needed.
    scope: Integers
    #: From the sizes and their sigmas, the finding.
    tell: Callable[[Floats, Floats], Finding]
    #: The rows and their new misclosures.
    outcome: tuple[Integers, Floats] | None = None
    freedom: Effect | None = None
    size_density: Callable[[Floats, Floats], float] = any_size
    #: The fault that it is, if it has no more to say than that.
    fault: Fault | None = None
    #: A few words for "... fits as well".
    label: str = ""


@dataclass(frozen=True, eq=False)
class Weighed:
    """A hypothesis in place of the faults that it accounts for."""

    hypothesis: Hypothesis
    replaced: list[Hypothesis]
    #: The log evidence, up to a constant that all rivals share.
    evidence: float
    #: How much worse the data fit than with the faults that it replaces, in variances.
    loss: float
    sizes: Floats = field(default_factory=lambda: np.empty(0))
    sigmas: Floats = field(default_factory=lambda: np.empty(0))


class Case:
    """A model's misclosures, explained by a set of hypotheses."""

    def __init__(self, model: LinearModel, scale: float, accepted: list[Hypothesis]) -> None:
        self.model, self.scale, self.accepted = model, scale, accepted
        self._refit()

    def replace(self, weighed: Weighed) -> None:
        self.accepted = [h for h in self.accepted if h not in weighed.replaced] + [
            weighed.hypothesis
        ]
        self._refit()

    def _refit(self) -> None:
        """Estimate all sizes and take them off: what is left is small, and so precise."""
        model = self.model
        self.cleaned = model.misclosure.copy()
        self._taken: dict[Hypothesis, list[tuple[Integers, Floats]]] = {
            h: [] for h in self.accepted
        }
        for hypothesis in self.accepted:
            if hypothesis.outcome is not None:
                rows, misclosure = hypothesis.outcome
                self._taken[hypothesis].append((rows, self.cleaned[rows] - misclosure))
                self.cleaned[rows] = misclosure
        free = [(h, h.freedom) for h in self.accepted if h.freedom is not None]
        columns = stack([effect for _, effect in free], model.size)
        whitening = whitener(*model.gram(columns))
        sizes = np.zeros(columns.shape[1])
        for _ in range(3):
            self._left = model.residual_part(self.cleaned - columns @ sizes)
            step = whitening @ (whitening.T @ (columns.T @ (model.weights @ self._left)))
            if not np.abs(columns @ step / model.table.sigma).max(initial=0) > 1e-4:
                break
            sizes += step
        self.cleaned -= columns @ sizes
        self.sizes: dict[Hypothesis, Floats] = {}
        for hypothesis, effect in free:
            self.sizes[hypothesis], sizes = sizes[: effect.width], sizes[effect.width :]
            self._taken[hypothesis].append((effect.rows, effect.columns @ self.sizes[hypothesis]))

    def weigh(self, rivals: list[Hypothesis], subject: Hypothesis) -> list[Weighed]:
        """Each rival in place of `subject`, and of the other faults within its scope."""
        model, variance = self.model, self.scale**2
        free = [h for h in self.accepted if h.freedom is not None]
        effects = [h.freedom for h in free if h.freedom is not None]
        edges = np.cumsum([0, *(effect.width for effect in effects)])
        own = {h: np.arange(edges[i], edges[i + 1]) for i, h in enumerate(free)}
        plans, start = [], int(edges[-1])
        for rival in rivals:
            inner = [
                h
                for h in self.accepted
                if h is not subject
                and h.fault
                and len(h.scope) <= len(rival.scope)
                and np.isin(h.scope, rival.scope).all()
            ]
            # A fault of its own may lie among the rows of a cause that only frees them.
            ways = (
                [[subject]]
                if rival is subject or not inner
                else [[subject, *inner], *([[subject]] * (rival.outcome is None))]
            )
            for replaced in ways:
                change, guess = self._change(rival, replaced)
                effects += [change, *filter(None, [rival.freedom])]
                plans.append((rival, replaced, start, guess))
                start += 1 + len(guess)
        columns = stack(effects, model.size)
        gram, reference = model.gram(columns)
        pull = columns.T @ (model.weights @ self._left)

        weighed = []
        for rival, replaced, at, guess in plans:
            others = [h for h in free if h not in replaced]
            kept = np.concatenate([np.empty(0, int), *(own[h] for h in others)])
            mine = np.arange(at, at + 1 + len(guess))
            # The other faults' sizes are estimated anew, so they are projected out first.
            whitening = whitener(gram[np.ix_(kept, kept)], reference[kept])
            shared = whitening.T @ gram[np.ix_(kept, mine)]
            block = gram[np.ix_(mine, mine)] - shared.T @ shared
            whitening = whitener(block[1:, 1:], reference[mine[1:]])
            along = whitening.T @ (pull[mine[1:]] + block[1:, 0])
            loss = (2 * pull[at] + block[0, 0] - along @ along) / variance
            sizes = guess + whitening @ along
            sigmas = self.scale * np.linalg.norm(whitening, axis=1)
            evidence = (
                math.log(rival.prior) - loss / 2 + self._occam(rival, sizes, sigmas, whitening)
            )
            if len(guess) and not whitening.size and rival.outcome is None:
                continue  # nothing checks it
            for other in replaced:
                if other is not subject:
                    evidence -= self._standing(other, gram, reference, own[other])
            weighed.append(Weighed(rival, replaced, evidence, float(loss), sizes, sigmas))
        # Rounded, so that rivals that the data cannot tell apart keep their order.
        weighed.sort(key=lambda entry: -round(entry.evidence, 2))
        return [
            entry
            for place, entry in enumerate(weighed)
            if all(entry.hypothesis is not better.hypothesis for better in weighed[:place])
        ]

    def _standing(
        self, hypothesis: Hypothesis, gram: Floats, reference: Floats, own: Integers
    ) -> float:
        """What an accepted fault costs in evidence."""
        whitening = whitener(gram[np.ix_(own, own)], reference[own])
        sigmas = self.scale * np.linalg.norm(whitening, axis=1)
        return math.log(hypothesis.prior) + self._occam(
            hypothesis, self.sizes[hypothesis], sigmas, whitening
        )

    def _occam(
        self, hypothesis: Hypothesis, sizes: Floats, sigmas: Floats, whitening: Floats
    ) -> float:
        if not whitening.size:
            return 0.0
        if whitening.shape[1] < len(sizes):  # only some combinations of the sizes are determined
            axes, spreads, _ = np.linalg.svd(whitening, full_matrices=False)
            sizes, sigmas = axes.T @ sizes, self.scale * spreads
        volume = np.log(
            np.linalg.svd(whitening, compute_uv=False) * self.scale * math.sqrt(2 * math.pi)
        ).sum()
        return float(volume) + hypothesis.size_density(sizes, sigmas)

    def _change(self, rival: Hypothesis, replaced: list[Hypothesis]) -> tuple[Effect, Floats]:
        """The change of the cleaned misclosures, less a first guess at the rival's sizes."""
        parts = [taken for hypothesis in replaced for taken in self._taken[hypothesis]]
        touched = [rows for rows, _ in parts] + [e.rows for e in filter(None, [rival.freedom])]
        rows = distinct(np.concatenate([*touched, *([rival.outcome[0]] if rival.outcome else [])]))
        change = np.zeros(len(rows))
        for where, amount in parts:
            change[np.searchsorted(rows, where)] += amount
        if rival.outcome is not None:
            where, misclosure = rival.outcome
            change[np.searchsorted(rows, where)] = misclosure - self.cleaned[where]
        guess: Floats = np.empty(0)
        if rival.freedom is not None:
            place, sigma = (
                np.searchsorted(rows, rival.freedom.rows),
                self.model.table.sigma[rival.freedom.rows],
            )
            guess = np.linalg.lstsq(
                rival.freedom.columns / sigma[:, None], change[place] / sigma, rcond=1e-9
            )[0].astype(float)
            change[place] -= rival.freedom.columns @ guess
        return Effect(rows, change[:, None]), guess
