"""From the ground to the ellipsoid, and from there to the grid."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

import surveynet
from surveynet import Correction, Derived, Finding, InputError, Observations, Projection, Site
from surveynet_plugins.reductions._lines import Floats, Lines, Rows, filled_heights


class _ToGrid(surveynet.Reduction):
    """A reduction that needs a CRS, and that the ellipsoid frame does without."""

    needs_positions = True
    kinds: ClassVar[tuple[str, ...]] = ("horizontal_distance",)

    def reduce(self, observations: Observations, site: Site) -> Correction:
        if site.projection is None:
            cause = f"the reduction '{self.name}' needs a CRS"
            raise InputError(cause, remedy="State the 'crs', or take it out of 'reductions'.")
        if site.on_ellipsoid:
            message = f"'{self.name}' is not applied: dimension 3 works on the ellipsoid itself."
            return Correction(findings=[Finding("reduction-not-needed", "info", message)])
        if not len(rows := np.flatnonzero(observations.is_kind(*self.kinds))):
            return Correction()
        return self.correct(observations, rows, site, site.projection)

    @abstractmethod
    def correct(
        self, observations: Observations, rows: Rows, site: Site, projection: Projection
    ) -> Correction:
        """The correction of these rows, which are those of its `kinds`."""


def _where_known(rows: Rows, amount: Floats, findings: list[Finding] | None = None) -> Correction:
    """Rows without positions stay as they are; the adjustment reports them as undetermined."""
    known = np.isfinite(amount)
    return Correction(rows[known], amount[known], findings=findings or ())


class Ellipsoid(_ToGrid):
    """Horizontal distances from their mean height h down to the ellipsoid: d R / (R + h)."""

    name = "ellipsoid"

    def correct(
        self, observations: Observations, rows: Rows, site: Site, projection: Projection
    ) -> Correction:
        lines = Lines(observations, rows, site, projection)
        above_marks = observations.instrument_height[rows] + observations.target_height[rows]
        height = (sum(lines.heights) + above_marks) / 2
        chord = observations.value[rows] * lines.radius / (lines.radius + height)
        arc = chord * (1 + (chord / lines.radius) ** 2 / 24)
        findings = []
        ends = np.union1d(observations.station[rows], observations.target[rows])
        known = site.positions[~np.isnan(site.positions[:, 2]), 2]
        if len(lacking := ends[np.isnan(site.positions[ends, 2])]):
            taken = f"the site's median, {np.median(known):.0f} m" if len(known) else "0 m"
            message = (
                f"{len(lacking)} points have no height to reduce distances by; {taken} is "
                "assumed. Each 6.4 m of error is 1 ppm."
            )
            hilly = not len(known) or np.ptp(known) > 30
            names = tuple(observations.names[lacking[:50]])
            remedy = "List rough heights for them."
            findings.append(
                Finding(
                    "height-assumed", "warning" if hilly else "info", message, names, (), remedy
                )
            )
        return _where_known(rows, arc - observations.value[rows], findings)


class GridScale(_ToGrid):
    """Horizontal distances by the line's scale: its chord in the grid over its geodesic."""

    name = "grid-scale"

    def correct(
        self, observations: Observations, rows: Rows, site: Site, projection: Projection
    ) -> Correction:
        lines = Lines(observations, rows, site, projection)
        return _where_known(
            rows, observations.value[rows] * (np.hypot(*lines.chord.T) / lines.length - 1)
        )


class ArcToChord(_ToGrid):
    """Directions and angles from the line of sight to the chord, and azimuths to grid north too."""

    name = "arc-to-chord"
    kinds = ("direction", "angle", "azimuth")

    def correct(
        self, observations: Observations, rows: Rows, site: Site, projection: Projection
    ) -> Correction:
        lines = Lines(observations, rows, site, projection)
        amount = _to_chord(lines, projection)
        # The convergence is common to a set, whose orientation takes it up.
        north = projection.distortion(*lines.start)[:, :, 1]
        amount -= np.where(observations.is_kind("direction")[rows], np.arctan2(*north.T), 0)
        if (angles := observations.backsight[rows] >= 0).any():
            back = Lines(observations, rows[angles], site, projection, "backsight")
            amount[angles] -= _to_chord(back, projection)
        return _where_known(rows, (amount + np.pi) % (2 * np.pi) - np.pi)


def _to_chord(lines: Lines, projection: Projection) -> Floats:
    """The chord's grid bearing less the azimuth in which the target is seen."""
    meridian, normal = projection.radii(lines.latitude)
    # A high target is seen beside its foot, as the normals are skew: h e'² cos²φ sin 2α / 2N.
    skew = lines.heights[1] * (normal / meridian - 1) * np.sin(2 * lines.azimuth) / (2 * normal)
    amount: Floats = np.arctan2(*lines.chord.T) - lines.azimuth + skew
    return amount


class VectorsToGrid(_ToGrid):
    """Geocentric vectors and their covariances to differences of east, north and height."""

    name = "vectors-to-grid"
    kinds = ("dx",)

    def correct(
        self, observations: Observations, rows: Rows, site: Site, projection: Projection
    ) -> Correction:
        rows = np.stack(
            [rows, *(observations.partners(rows, kind) for kind in ("dy", "dz"))], axis=1
        )
        rows = rows[(rows >= 0).all(axis=1)]
        stations = site.positions[observations.station[rows[:, 0]]]
        stations[:, 2] = filled_heights(site)[observations.station[rows[:, 0]]]
        vectors = observations.value[rows]
        values = projection.vectors_in_grid(stations, vectors)
        known = np.isfinite(values).all(axis=1)
        rows, stations, vectors, values = (
            rows[known],
            stations[known],
            vectors[known],
            values[known],
        )
        # The derivatives by X, Y and Z, from a step of one metre in each.
        steps = [
            projection.vectors_in_grid(stations, vectors + step) - values for step in np.eye(3)
        ]
        turn = np.stack(steps, axis=2)
        covariance = turn @ observations.covariance_blocks(rows) @ turn.transpose(0, 2, 1)
        axes = {"1": [2], "2": [0, 1]}.get(site.dimension, [0, 1, 2])
        kinds = tuple(("d_east", "d_north", "height_difference")[axis] for axis in axes)
        findings = []
        shots = observations.shot[observations.pairs[np.isin(observations.pairs, rows).any(axis=1)]]
        if (shots[:, 0] != shots[:, 1]).any():
            message = "Correlations between different vectors are not carried to the grid."
            findings.append(
                Finding("correlation-dropped", "warning", message, suggestion="Use dimension 3.")
            )
        derived = Derived(rows[:, 0], kinds, values[:, axes], covariance[:, axes][:, :, axes])
        return Correction(converted=rows.ravel(), derived=derived, findings=findings)


@surveynet.hookimpl
def survey_reductions() -> list[type[surveynet.Reduction]]:
    return [Ellipsoid, GridScale, ArcToChord, VectorsToGrid]
