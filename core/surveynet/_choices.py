"""The models, dimension and reduction chain of a job: as stated, or else as its data need."""

from dataclasses import replace

import numpy as np

from surveynet._contracts import Dimension, Model, Reduction
from surveynet._findings import Finding, listing, nearest
from surveynet._job import HEIGHT, PLANE, Job, Role
from surveynet._observations import KINDS, Observations, Quantity, Status
from surveynet._project import Project
from surveynet._registry import Registry
from surveynet._wording import flow
from surveynet._yaml import Document, Location

#: The reductions of a project that states none, each with the jobs that get it.
_DEFAULT_CHAIN = {
    **dict.fromkeys(["sets", "atmosphere", "calibration", "refraction", "slope"], "always"),
    "vectors-to-grid": "grid",
    **dict.fromkeys(["ellipsoid", "grid-scale", "arc-to-chord"], "plane"),
}


def kind_of(model: Model | type[Model]) -> str:
    """The kind of observation that a model adjusts."""
    return model.kind or model.name


def parts_of(model: Model) -> set[int]:
    """The parts of a position on which a model depends."""
    if model.measures in ("bearing", "angle", "length"):
        return {PLANE}
    if model.measures == "rise":
        return {HEIGHT}
    if model.measures in ("vector", "position") and model.space != "geocentric":
        return {HEIGHT if model.axis == 2 else PLANE}
    return {PLANE, HEIGHT}


def models_in_use(job: Job, table: Observations) -> list[Model]:
    """The models of the kinds that the table uses."""
    counts = np.bincount(table.kind[table.status == Status.USED], minlength=len(table.kinds))
    return [
        job.models[kind]
        for kind, count in zip(table.kinds, counts, strict=True)
        if count and kind in job.models
    ]


def choose_models(project: Project, document: Document, registry: Registry) -> dict[str, Model]:
    """One model for each kind: the one that the project lists, else the one named as the kind."""
    models: dict[str, Model] = {}
    for place, choice in enumerate(project.models):
        model = registry.create(Model, choice.name, choice.model_extra, document, ("models", place))
        models[kind_of(model)] = model
    candidates = sorted(registry.classes(Model), key=lambda plugin: plugin.name != kind_of(plugin))
    for plugin in candidates:
        needs_options = any(field.is_required() for field in plugin.model_fields.values())
        if kind_of(plugin) not in models and not needs_options:
            models[kind_of(plugin)] = plugin.model_construct()
    return models


def known_kinds(registry: Registry) -> dict[str, Quantity]:
    """The built-in kinds, then those of plugins."""
    kinds = {kind_of(model): model.quantity for model in registry.classes(Model)}
    return dict(KINDS) | {kind: quantity for kind, quantity in kinds.items() if kind not in KINDS}


def choose_dimension(job: Job) -> Job:
    """Check the models that the data need, and settle the dimension."""
    models = models_in_use(job, job.observations)
    for model in models:
        job.registry.find(Model, model.name, job.document)  # refuses a name that two plugins claim
    optional = {u.name for model in job.models.values() for u in model.unknowns if u.optional}
    for name, instrument in zip(job.instrument_names, job.instruments, strict=True):
        for kind, precision in instrument.precisions.items():
            at: Location
            at, kinds = ("instruments", name, "precisions", kind), job.observations.kinds
            if kind not in kinds:
                raise job.document.error(at, f"there is no kind '{kind}'", nearest(kind, kinds))
            if precision.is_angle != (kinds[kind] == "angle"):
                cause = f"the precision of '{kind}' has the wrong kind of unit"
                raise job.document.error(
                    at,
                    cause,
                    f"Give it as {'an' if kinds[kind] == 'angle' else 'a'} {kinds[kind]}.",
                )
        for wanted in instrument.estimate:
            if not any(wanted in (unknown, unknown.rpartition("_")[0]) for unknown in optional):
                at, cause = ("instruments", name, "estimate"), f"no model has an unknown '{wanted}'"
                raise job.document.error(at, cause, nearest(wanted, sorted(optional)))
    if job.project.adjustment.dimension:
        job = replace(job, dimension=job.project.adjustment.dimension)
    else:
        dimension = _infer_dimension(job, models)
        message = f"No dimension is stated; the data call for dimension {dimension}."
        job = replace(job, dimension=dimension).noting(
            Finding("dimension-inferred", "info", message)
        )
    if job.projection is None and any(model.space == "geocentric" for model in models):
        if job.dimension != "3" or any(
            model.space != "geocentric" and model.measures != "position" for model in models
        ):
            cause = (
                "geocentric vectors cannot be combined with east, north and height without a CRS"
            )
            row = int(job.observations.is_kind("dx", "dy", "dz").argmax())
            raise job.observations.error(row, cause, "State the 'crs' in the project file.")
        message = "There is no CRS, so east, north and height stand for geocentric X, Y and Z."
        remedy = "State the 'crs', and list at least one point's coordinates in it."
        job = job.noting(Finding("geocentric-axes", "warning", message, suggestion=remedy))
    return job


def _infer_dimension(job: Job, models: list[Model]) -> Dimension:
    needs = [parts_of(model) for model in models]
    held = np.isin(job.points.roles, (Role.FIXED, Role.WEIGHTED)) & ~np.isnan(
        job.points.listed[:, [0, 2]]
    )
    held_plane, held_height = (held | (job.points.roles == Role.DATUM)).any(axis=0)
    if all(parts == {PLANE} for parts in needs):
        return "2"
    trigonometric = all(model.measures in ("rise", "zenith", "slope_length") for model in models)
    if all(parts == {HEIGHT} for parts in needs) or (trigonometric and not held_plane):
        return "1"
    if all(len(parts) == 1 for parts in needs):
        return "2+1"
    reducible = all(model.measures is not None for model in models)
    if reducible and held_plane != held_height and not job.free_over_all:
        return "2" if held_plane else "1"
    return "3"


def choose_chain(job: Job) -> Job:
    """The stated reductions, or the right ones for the frame."""
    registry, document = job.registry, job.document
    wanted = {"always": True, "grid": job.projection is not None and job.dimension != "3"}
    wanted["plane"] = wanted["grid"] and job.dimension != "1"
    right = [name for name, need in _DEFAULT_CHAIN.items() if wanted[need]]
    if job.project.reductions is None:
        names = [name for name in right if name not in job.project.plugins.block]
        return replace(job, chain=tuple(registry.create(Reduction, n, {}, document) for n in names))
    chain: list[Reduction] = []
    for place, choice in enumerate(job.project.reductions):
        at = ("reductions", place)
        if choice.name.lower() in [reduction.name.lower() for reduction in chain]:
            raise document.error(at, f"'{choice.name}' would be applied twice", "List it once.")
        chain.append(registry.create(Reduction, choice.name, choice.model_extra, document, at))
    stated = [reduction.name for reduction in chain]
    if "slope" in stated:
        # What comes before it works on slope distances, and what follows on horizontal ones.
        order = list(_DEFAULT_CHAIN)
        for place, name in enumerate(stated):
            before = name in order[: order.index("slope")]
            if (before or name in ("ellipsoid", "grid-scale")) and before != (
                place < stated.index("slope")
            ):
                cause = f"'{name}' must come {'before' if before else 'after'} 'slope'"
                raise document.error(("reductions", place), cause, "Change their order.")
    if "sets" not in stated:
        _refuse_mixed_faces(job)
    return replace(job, chain=tuple(chain)).noting(*_left_out(job, right, stated))


def _refuse_mixed_faces(job: Job) -> None:
    """Directions in two faces differ by a half circle, which only `sets` takes out."""
    table = job.observations
    rows = np.flatnonzero(table.is_kind("direction") & (table.status == Status.USED))
    zenith = table.partners(rows, "zenith")
    face_two = (zenith >= 0) & (table.value[zenith] > np.pi)
    for row in rows[face_two & np.isin(table.setup[rows], table.setup[rows[~face_two]])][:1]:
        cause = f"the {table.describe(row)} is in face two, and the chain lacks 'sets'"
        raise table.error(row, cause, f"Write {chain_with(job, ['sets'])}")


def _left_out(job: Job, right: list[str], stated: list[str]) -> list[Finding]:
    """Reductions that the project's own settings call for, but that its chain lacks."""
    table = job.observations
    measured = table.is_kind("slope_distance", "horizontal_distance") & (
        table.status == Status.USED
    )
    meters = [job.instruments[index] for index in np.unique(table.instrument[measured])]
    called_for = {
        "atmosphere": any(meter.atmosphere in ("topcon", "iag") for meter in meters),
        "calibration": any(meter.additive_constant or meter.scale_correction for meter in meters),
        "ellipsoid": bool(meters),
        "grid-scale": bool(meters),
        "arc-to-chord": bool(table.is_kind("azimuth").any()),
    }
    missing = [name for name in right if called_for.get(name) and name not in stated]
    if not missing:
        return []
    message = f"The chain leaves out {listing(missing)}, which these data would normally get."
    return [Finding("reduction-left-out", "warning", message, suggestion=chain_with(job, missing))]


def chain_with(job: Job, added: list[str]) -> str:
    """The project's `reductions` line, with more reductions in their proper places."""
    order = list(_DEFAULT_CHAIN)
    chain = [(choice.name.lower(), choice.model_extra) for choice in job.project.reductions or ()]
    for name in added:
        later = order[order.index(name) + 1 :]
        place = next((i for i, (other, _) in enumerate(chain) if other in later), len(chain))
        chain.insert(place, (name, None))
    return f"reductions: {flow([{name: options} if options else name for name, options in chain])}"
