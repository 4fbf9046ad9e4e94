"""Plots as inline SVG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup, escape

from surveynet import Result
from surveynet.units import ANGLES, LENGTHS
from surveynet_plugins.reporters._display import (
    Array,
    Units,
    counted,
    first_of,
    largest,
    numbers,
    printable,
    texts,
)

_MOST_DOTS = 3000
_MOST_BASELINES = 24
Ticks = Sequence[tuple[float, str]]


@dataclass(frozen=True)
class Figure:
    """A plot with its title and a line that says how to read it."""

    title: str
    caption: str
    svg: Markup


def ticks(low: float, high: float, about: int = 5) -> Ticks:
    """Round values that span a range, with their labels."""
    rough = (high - low) / about or 1.0
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * 0.999)
    first = math.floor(low / step)
    values = step * np.arange(first, max(math.ceil(high / step), first + 1) + 1)
    return [(value, f"{value:z,.10g}".replace("-", "−")) for value in values.tolist()]


class Chart:
    """Two labelled axes, and marks in their units."""

    def __init__(self, x: Ticks, y: Ticks, x_title: str, y_title: str, width: int = 350) -> None:
        self._width = width
        self._x = (x[0][0], x[-1][0]), (52, width - 18)
        self._y = (y[0][0], y[-1][0]), (218, 10)
        self._parts = []
        for value, label in y:
            at = np.interp(value, *self._y)
            self._parts.append(
                f'<path class="{"grid" if value else "axis"}" d="M52 {at:.1f}H{width - 18}"/>'
                f'<text x="46" y="{at + 4:.1f}" text-anchor="end">{label}</text>'
            )
        for value, label in x:
            at = np.interp(value, *self._x)
            self._parts.append(
                f'<path class="axis" d="M{at:.1f} 218v4"/>'
                f'<text x="{at:.1f}" y="235" text-anchor="middle">{label}</text>'
            )
        self._parts.append(
            f'<text x="{width / 2 + 17}" y="254" text-anchor="middle">{escape(x_title)}</text>'
            '<text transform="translate(11 114)rotate(-90)" text-anchor="middle">'
            f"{escape(y_title)}</text>"
        )

    def _places(self, x: Array, y: Array) -> list[str]:
        pairs = zip(np.interp(x, *self._x).tolist(), np.interp(y, *self._y).tolist(), strict=True)
        return [f"{across:.1f} {down:.1f}" for across, down in pairs]

    def marks(self, style: str, x: Array, y: Array, shape: str = "h0") -> None:
        """A dot, or another outline, at each place."""
        self._path(style, "".join(f"M{place}{shape}" for place in self._places(x, y)))

    def line(self, style: str, x: Array, y: Array) -> None:
        """A line through the places, broken where y is NaN."""
        known = np.isfinite(y)
        pens = np.where(np.append(False, known[:-1]), "L", "M")[known]
        self._path(style, "".join(map(str.__add__, pens, self._places(x[known], y[known]))))

    def boxes(self, style: str, left: Array, right: Array, top: Array) -> None:
        """Rectangles that stand on the x axis."""
        corners = zip(self._places(left, top), np.interp(right, *self._x), strict=True)
        self._path(style, "".join(f"M{a}H{b:.1f}V218H{a.split()[0]}z" for a, b in corners))

    def _path(self, style: str, outline: str) -> None:
        if outline:
            self._parts.append(f'<path class="{style}" d="{outline}"/>')

    def figure(self, title: str, caption: str) -> Figure:
        """The finished plot."""
        start = f'<svg viewBox="0 0 {self._width} 260" role="img" aria-label="{escape(title)}">'
        return Figure(title, caption, Markup(f"{start}{''.join(self._parts)}</svg>"))


def residual_figures(result: Result) -> list[Figure]:
    """The histogram, and residuals against distance for angles, lengths and heights."""
    standardized = numbers(result.observations, "standardized_residual")
    tested = np.flatnonzero(np.isfinite(standardized))
    if not len(tested):
        return []
    limit = result.settings.critical_value
    sample = tested[np.linspace(0, len(tested) - 1, min(len(tested), _MOST_DOTS)).astype(int)]
    shown = result.observations.take(first_of(_MOST_DOTS + 200, largest(standardized, 200), sample))
    units, length = Units.of(result), numbers(shown, "length")
    large = np.abs(numbers(shown, "standardized_residual")) > limit
    figures = [_histogram(standardized[tested], limit)]
    angle, rise = texts(shown, "quantity") == "angle", shown["kind"] == "height_difference"
    for quantity, chosen, unit, factor in (
        ("angle", angle, units.fine_angle, ANGLES["deg"] / ANGLES[units.fine_angle]),
        ("length", ~angle & ~rise, units.fine_length, 1 / LENGTHS[units.fine_length]),
        ("height", rise, units.fine_length, 1 / LENGTHS[units.fine_length]),
    ):
        x, y = length / LENGTHS[units.length], numbers(shown, "residual") * factor
        rows = chosen & (x > 0) & np.isfinite(y)
        if not rows.any():
            continue
        reach = max(np.abs(y[rows]).max(), 0.001)
        titles = f"Length of the line, {units.length}", f"Residual, {unit}"
        chart = Chart(ticks(0, x[rows].max()), ticks(-reach, reach, 6), *titles)
        chart.marks("dots", x[rows & ~large], y[rows & ~large])
        chart.marks("crosses", x[rows & large], y[rows & large], "m-3-3 6 6m0-6-6 6")
        caption = "A trend suggests a systematic error. Crosses are beyond the limit."
        if len(shown) < len(tested):
            caption += f" The worst and a sample: {rows.sum():,} are drawn."
        figures.append(chart.figure(f"Residuals of {quantity}s against distance", caption))
    return figures


def _histogram(standardized: Array, limit: float) -> Figure:
    reach, width = (4 if np.abs(standardized).max() <= 4 else 6), 0.5
    edges = np.arange(-reach, reach + width, width)
    counts = np.histogram(np.clip(standardized, -reach, reach), edges)[0]
    x = np.linspace(-reach, reach, 121)
    normal = len(standardized) * width * np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)
    y = ticks(0, max(counts.max(), normal.max(), 4))
    chart = Chart(ticks(-reach, reach, reach), y, "Standardized residual w", "Observations")
    filled = counts > 0
    chart.boxes("bars", edges[:-1][filled], edges[1:][filled], counts[filled])
    chart.line("curve", x, normal)
    for side in (-limit, limit) if limit < reach else ():
        chart.line("limit", np.full(2, side), np.array([0, y[-1][0]]))
    caption = (
        f"{counted(len(standardized), 'observation')} against the normal curve, "
        f"with the limit of {limit:.2f} dashed."
    )
    if beyond := int((np.abs(standardized) > reach).sum()):
        caption += f" The outer bars include {beyond:,} beyond ±{reach}."
    return chart.figure("Standardized residuals", caption)


def baseline_figures(result: Result) -> list[Figure]:
    """Each computed baseline's double-difference residuals over time."""
    units = Units.of(result)
    baselines: dict[tuple[str, str], list[tuple[str, Array, Array]]] = {}
    for row in result.residual_series:
        minutes = np.array(row["seconds"], float) / 60
        residuals = np.array(row["residuals"], float) / LENGTHS[units.fine_length]
        if (known := np.isfinite(residuals)).any():
            series = printable(row["label"]), minutes[known], residuals[known]
            baselines.setdefault((row["from"], row["to"]), []).append(series)
    remark = f" The first {_MOST_BASELINES} of {len(baselines)} baselines are plotted."
    return [
        _baseline(ends, series, units.fine_length, remark * (len(baselines) > _MOST_BASELINES))
        for ends, series in list(baselines.items())[:_MOST_BASELINES]
    ]


def _baseline(
    ends: tuple[str, str], series: list[tuple[str, Array, Array]], unit: str, remark: str
) -> Figure:
    minutes, residuals = (np.concatenate([one[part] for one in series]) for part in (1, 2))
    reach, stride = max(np.abs(residuals).max(), 0.001), math.ceil(len(minutes) / _MOST_DOTS)
    titles = "Minutes from the start", f"Residual, {unit}"
    chart = Chart(ticks(0, np.ptp(minutes)), ticks(-reach, reach, 6), *titles)
    series = sorted(series, key=lambda one: float(np.mean(one[2] ** 2)))
    for one in series:
        _, x, y = one
        rows = np.union1d(largest(y, 3), np.arange(0, len(x), stride))
        x, y = x[rows] - minutes.min(), y[rows]
        # The line breaks where the satellite was lost.
        steps = np.diff(x)
        gaps = np.flatnonzero(steps > 3 * np.median(steps)) + 1 if len(steps) else rows[:0]
        style = "trace worst" if one is series[-1] else "trace"
        chart.line(style, np.insert(x, gaps, 0), np.insert(y, gaps, np.nan))
    caption = (
        f"Double-difference residuals in {len(series)} series{', thinned' * (stride > 1)}. "
        f"The heavy line is the noisiest, {series[-1][0]}.{remark}"
    )
    return chart.figure(f"Baseline {printable(ends[0])} to {printable(ends[1])}", caption)
