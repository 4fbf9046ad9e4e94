"""A spot check of each model's derivatives: wrong ones give wrong sigmas, or no convergence."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from surveynet._arrays import Floats, wrap
from surveynet._contracts import Model, Sights
from surveynet._job import Job
from surveynet._observations import Observations
from surveynet._registry import plugin_fault
from surveynet._solver.evaluation import NotFiniteError, checked_prediction

_MOST_ROWS = 20
#: A model may leave out small terms, up to this share of its derivative.
_SLACK = 0.05
_STEP = 1e-4  # m, rad or a ratio


def check_derivatives(job: Job, table: Observations, positions: Floats) -> None:
    """Compare with central differences on a few of the job's own lines."""
    for kind, model in job.models.items():
        own = table.take(np.flatnonzero(table.is_kind(kind))[:_MOST_ROWS])
        ends = np.nan_to_num(positions[np.stack([own.station, own.target, own.backsight])])
        vectors = ends[1:] - ends[0]
        kept = (np.hypot(vectors[..., 0], vectors[..., 1]) > 1)[: 1 + (model.measures == "angle")]
        kept = kept.all(axis=0) | (model.measures in ("rise", "position"))
        if not kept.any():
            continue
        sights = Sights(
            own.take(kept),
            vectors[0, kept],
            vectors[1, kept] if model.measures == "angle" else np.empty((0, 3)),
            {unknown.name: np.zeros(kept.sum()) for unknown in model.unknowns},
        )
        with suppress(NotFiniteError):  # the adjustment names the row, if it uses it
            for what, stated, found in _derivatives(model, sights):
                error, size = (np.linalg.norm(part, axis=1) for part in (stated - found, found))
                if np.median(error - _SLACK * size) > 1e-8:
                    cause = (
                        f"gave a {what} that is not the derivative of its value, as "
                        "surveynet.testing.check_model shows"
                    )
                    raise plugin_fault(model, cause)


def _derivatives(model: Model, sights: Sights) -> Iterator[tuple[str, Floats, Floats]]:
    """Each part of the prediction by name, as stated and as found, with shape (n, k)."""

    def slope(ahead: Sights, behind: Sights) -> Floats:
        change = checked_prediction(model, ahead).value - checked_prediction(model, behind).value
        return (wrap(change) if model.quantity == "angle" else change) / (2 * _STEP)

    centre = checked_prediction(model, sights)
    for field in ("vector", "backsight_vector")[: 1 + (model.measures == "angle")]:
        at = getattr(sights, field)
        found = [
            slope(replace(sights, **{field: at + step}), replace(sights, **{field: at - step}))
            for step in _STEP * np.eye(3)
        ]
        yield f"by_{field}", getattr(centre, f"by_{field}"), np.stack(found, axis=1)
    for name, zero in sights.unknowns.items():
        ahead, behind = (
            replace(sights, unknowns={**sights.unknowns, name: zero + step})
            for step in (_STEP, -_STEP)
        )
        stated = centre.by_unknowns[name]
        yield f"by_unknowns['{name}']", stated[:, None], slope(ahead, behind)[:, None]
