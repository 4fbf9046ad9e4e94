"""Reductions in the vertical plane of a sight."""

import numpy as np
from pydantic import Field

import surveynet
from surveynet import Correction, Derived, Observations, Site
from surveynet_plugins.reductions._lines import Floats, Lines, Rows, on_same_line, radius_at_station


def _across(observations: Observations, zeniths: Rows, site: Site) -> Floats:
    """The sights' horizontal lengths: as measured, else from the positions; NaN if neither."""
    chord = (
        site.positions[observations.target[zeniths]] - site.positions[observations.station[zeniths]]
    )
    across: Floats = np.hypot(chord[:, 0], chord[:, 1])
    if site.projection is not None and len(zeniths):
        lines = Lines(observations, zeniths, site, site.projection)
        across = lines.length * (1 + sum(lines.heights) / 2 / lines.radius)
    sine = np.abs(np.sin(observations.value[zeniths]))
    for kind, factor in (("horizontal_distance", 1.0), ("slope_distance", sine)):
        partner = on_same_line(observations, zeniths, kind)
        across = np.where(partner >= 0, observations.value[partner] * factor, across)
    return across


class Refraction(surveynet.Reduction):
    """Zenith angles for refraction and, unless the frame is the ellipsoid, the earth's curvature.

    With γ the angle between the two plumb lines, refraction adds kγ/2. Taking off γ/2 refers the
    angle to the plumb line midway, after which the earth can be taken as flat.
    """

    name = "refraction"
    needs_positions = True

    coefficient: float = Field(0.13, ge=-10, le=10, description="The coefficient of refraction")

    def reduce(self, observations: Observations, site: Site) -> Correction:
        rows = np.flatnonzero(observations.is_kind("zenith"))
        if not len(rows):
            return Correction()
        zenith, across = observations.value[rows], _across(observations, rows, site)
        sine = np.sin(zenith)
        rise = np.where(np.abs(sine) > 0.01, across * np.cos(zenith) / np.abs(sine), 0)
        spread = across / (radius_at_station(observations, rows, site) + rise)
        # The sign is that of the face.
        amount = np.sign(sine) * spread / 2 * (self.coefficient - (not site.on_ellipsoid))
        known = ~np.isnan(amount)
        return Correction(rows[known], amount[known])


class Slope(surveynet.Reduction):
    """Slope distances and zenith angles to horizontal distances and height differences."""

    name = "slope"
    needs_positions = True

    def reduce(self, observations: Observations, site: Site) -> Correction:
        if site.dimension == "3" or not observations.is_kind("zenith").any():
            return Correction()
        value, sigma = observations.value, observations.sigma
        rows = np.flatnonzero(observations.is_kind("slope_distance"))
        zeniths = on_same_line(observations, rows, "zenith")
        rows, zeniths = rows[zeniths >= 0], zeniths[zeniths >= 0]
        sine, cosine = np.abs(np.sin(value[zeniths])), np.cos(value[zeniths])
        derived = None if site.dimension == "2" else _height_differences(observations, site)
        converted = zeniths if derived is None else np.union1d(zeniths, derived.rows)
        if site.dimension == "1":
            return Correction(converted=np.concatenate([converted, rows]), derived=derived)
        # A plumb sight has no horizontal length to speak of.
        level = sine > 0.01
        return Correction(
            rows[level],
            (value[rows] * (sine - 1))[level],
            becomes="horizontal_distance",
            sigma=np.hypot(sine * sigma[rows], value[rows] * cosine * sigma[zeniths])[level],
            converted=np.concatenate([converted, rows[~level]]),
            derived=derived,
        )


def _height_differences(observations: Observations, site: Site) -> Derived:
    """From mark to mark: S cos z, or d cot z, plus the instrument's height less the target's."""
    rows = np.flatnonzero(observations.is_kind("zenith"))
    zenith, partner = observations.value[rows], on_same_line(observations, rows, "slope_distance")
    sine, cosine = np.abs(np.sin(zenith)), np.cos(zenith)
    measured = partner >= 0
    slope = np.where(
        measured, observations.value[partner], _across(observations, rows, site) / sine
    )
    by_zenith = np.where(measured, slope * sine, slope / sine) * observations.sigma[rows]
    variance = by_zenith**2 + np.where(measured, cosine * observations.sigma[partner], 0) ** 2
    rise = slope * cosine + observations.instrument_height[rows] - observations.target_height[rows]
    known = np.isfinite(rise)
    return Derived(
        rows[known], ("height_difference",), rise[known, None], variance[known, None, None]
    )


@surveynet.hookimpl
def survey_reductions() -> list[type[surveynet.Reduction]]:
    return [Refraction, Slope]
