"""Reductions in the vertical plane of a sight."""

from dataclasses import replace

import numpy as np
from pydantic import Field

import surveynet
from surveynet import Correction, Derived, Observations, Site
from surveynet_plugins.reductions._lines import (
    MEAN_RADIUS,
    Floats,
    Lines,
    Rows,
    on_same_line,
    radius_at_station,
)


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
    """Slope distances and zenith angles to horizontal distances and height differences.

    In dimension 3 it takes only trigonometric levelling, whose sights have an end without a place.
    """

    name = "slope"
    needs_positions = True

    def reduce(self, observations: Observations, site: Site) -> Correction:
        if not observations.is_kind("zenith").any():
            return Correction()
        if site.dimension == "3":
            return _levelling_only(observations, site)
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


def _levelling_only(observations: Observations, site: Site) -> Correction:
    unplaced = np.isnan(site.positions[:, 0])
    chosen = unplaced[observations.station] | unplaced[observations.target]
    rows = np.flatnonzero(chosen & observations.is_kind("zenith", "slope_distance"))
    # A sight with a direction is meant to place its target, and is reported if it does not.
    rows = rows[observations.partners(rows, "direction") < 0]
    table = observations.take(rows)
    derived = _height_differences(table, site)
    distances = on_same_line(table, derived.rows, "slope_distance")
    values = derived.values
    if site.on_ellipsoid:  # there, `refraction` has left the earth's curvature in
        across = table.value[distances] * np.sin(table.value[derived.rows])
        values = values + (across**2 / (2 * MEAN_RADIUS))[:, None]
    converted = rows[np.union1d(derived.rows, distances[distances >= 0])]
    return Correction(
        converted=converted, derived=replace(derived, rows=rows[derived.rows], values=values)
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
