"""What the page of `survey sky` holds."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np
from markupsafe import Markup, escape

from surveynet_plugins.reporters._display import counted, fixed
from surveynet_plugins.reporters._sheets import Column, Sheet, text_column
from surveynet_plugins.reporters.html._charts import Chart, Figure, ticks
from surveynet_plugins.reporters.html._parts import Section, document_findings, findings_context

_RADIUS = 250
_COLOURS = ("#1d5c96", "#0e7c66", "#a85a00", "#7b4397", "#a8324a", "#4d6073")
Epochs = Sequence[Mapping[str, Any]]


def sky_page(document: Mapping[str, Any]) -> dict[str, Any]:
    """The template's variables."""
    epochs, limit, scale = document["epochs"], document["pdop_limit"], document["time_scale"]
    windows = [(_time(window["start"]), _time(window["end"])) for window in document["windows"]]
    minutes = [round((end - start).total_seconds() / 60) for start, end in windows]
    headline = f"PDOP is never below {limit:g}."
    if windows:
        headline = (
            f"PDOP is below {limit:g} for {_duration(sum(minutes))}, "
            f"in {counted(len(windows), 'window')}."
        )
    latitude, longitude = document["latitude"], document["longitude"]
    place = (
        f"{abs(latitude):.4f}° {'NS'[latitude < 0]}, {abs(longitude):.4f}° {'EW'[longitude < 0]}"
    )
    window_columns = [
        text_column("Start", [f"{start:%Y-%m-%d %H:%M}" for start, _ in windows]),
        text_column("End", [f"{end:%Y-%m-%d %H:%M}" for _, end in windows]),
        Column("Length", [str(length) for length in minutes], "min"),
    ]
    pdop = np.array([epoch["pdop"] for epoch in epochs], float)
    epoch_columns = [
        text_column("Time", [f"{_time(epoch['time']):%Y-%m-%d %H:%M:%S}" for epoch in epochs]),
        Column("PDOP", fixed(pdop, 2)),
        Column("Count", [str(len(epoch["satellites"])) for epoch in epochs]),
        text_column("Satellites", [" ".join(s["name"] for s in e["satellites"]) for e in epochs]),
    ]
    sections = [
        Section(
            "windows",
            "Windows",
            f"When PDOP is below {limit:g}. Times are {scale}.",
            Sheet(window_columns, np.arange(len(windows)), len(windows)),
        ),
        Section(
            "epochs",
            "Epochs",
            f"The satellites above the mask. Times are {scale}.",
            Sheet(epoch_columns, np.arange(len(epochs)), len(epochs), ~(pdop <= limit)),
        ),
    ]
    return {
        "document": document,
        "kind": "Satellite visibility",
        "title": f"{place}, {document['date']}",
        "facts": [f"elevation mask {document['elevation_mask']:g}°", f"times in {scale}"],
        "verdict": {
            "level": "passed" if windows else "doubtful",
            "word": "Usable" if windows else "No window",
            "headline": headline,
            "reasons": [],
        },
        **findings_context(document_findings(document), {}),
        "sky_plot": _sky_plot(epochs, document["elevation_mask"]),
        "charts": _charts(epochs, windows, limit, scale) if epochs else [],
        "sections": [section for section in sections if len(section.sheet)],
        "figures": [],
        "map": None,
    }


def _time(text: str) -> datetime:
    return datetime.fromisoformat(text)


def _duration(minutes: int) -> str:
    return f"{minutes // 60} h {minutes % 60:02d} min"


def _charts(
    epochs: Epochs, windows: list[tuple[datetime, datetime]], limit: float, scale: str
) -> list[Figure]:
    midnight = _time(epochs[0]["time"]).replace(hour=0, minute=0, second=0, microsecond=0)

    def hours(times: Sequence[datetime]) -> Any:
        return np.array([(time - midnight).total_seconds() / 3600 for time in times])

    x = hours([_time(epoch["time"]) for epoch in epochs])
    step = next((step for step in (0.25, 0.5, 1, 2, 3, 6) if np.ptp(x) <= 8 * step), 24)
    first = math.floor(x[0] / step)
    marks = step * np.arange(first, max(math.ceil(x[-1] / step), first + 1) + 1)
    clock = [(hour, f"{midnight + timedelta(hours=hour):%H:%M}") for hour in marks.tolist()]

    y = ticks(0, 2 * limit, 4)
    pdop = Chart(clock, y, f"Time, {scale}", "PDOP", 620)
    starts, ends = hours([start for start, _ in windows]), hours([end for _, end in windows])
    pdop.boxes("window", starts, ends, np.full(len(windows), limit))
    pdop.line("limit", marks[[0, -1]], np.full(2, limit))
    pdop.line("curve", x, np.array([epoch["pdop"] for epoch in epochs], float))
    counts = np.array([len(epoch["satellites"]) for epoch in epochs], float)
    visible = Chart(clock, ticks(0, max(counts.max(), 4), 4), f"Time, {scale}", "Satellites", 620)
    visible.line("curve", np.repeat(x, 2)[1:], np.repeat(counts, 2)[:-1])
    caption = f"Windows are shaded and the limit is dashed. Values above {y[-1][1]} are cut off."
    return [pdop.figure("PDOP", caption), visible.figure("Visible satellites", "Above the mask.")]


def _on_plot(azimuth: float, elevation: float) -> tuple[float, float]:
    reach = _RADIUS * (90 - elevation) / 90
    return reach * math.sin(math.radians(azimuth)), -reach * math.cos(math.radians(azimuth))


def _sky_plot(epochs: Epochs, mask: float) -> Figure:
    parts = [
        f'<circle class="masked" r="{_RADIUS}"/>',
        f'<circle class="open" r="{-_on_plot(0, mask)[1]:.1f}"/>',
    ]
    for elevation in (30, 60):
        top = _on_plot(0, elevation)[1]
        parts.append(
            f'<circle class="grid" r="{-top:.1f}"/>'
            f'<text x="4" y="{top - 4:.1f}">{elevation}°</text>'
        )
    for azimuth in range(0, 360, 30):
        label = {0: "N", 90: "E", 180: "S", 270: "W"}.get(azimuth, f"{azimuth}°")
        (x, y), (label_x, label_y) = _on_plot(azimuth, 0), _on_plot(azimuth, -6.5)
        parts.append(
            f'<path class="grid" d="M0 0L{x:.1f} {y:.1f}"/>'
            f'<text x="{label_x:.1f}" y="{label_y + 4:.1f}" text-anchor="middle">{label}</text>'
        )
    tracks: dict[str, list[tuple[int, float, float]]] = {}
    for number, epoch in enumerate(epochs):
        for satellite in epoch["satellites"]:
            place = _on_plot(satellite["azimuth"], satellite["elevation"])
            tracks.setdefault(satellite["name"], []).append((number, *place))
    labels: list[str] = []
    taken: list[tuple[float, float]] = []
    for number, (name, track) in enumerate(sorted(tracks.items())):
        colour = _COLOURS[number % len(_COLOURS)]
        outline = "".join(
            f"{'L' if epoch == before[0] + 1 else 'M'}{x:.1f} {y:.1f}"
            for before, (epoch, x, y) in pairwise([(-2, 0.0, 0.0), *track])
        )
        parts.append(
            f'<g stroke="{colour}"><title>{escape(name)}</title><path class="track" d="{outline}"/>'
            f'<path class="end" d="M{track[-1][1]:.1f} {track[-1][2]:.1f}h0"/></g>'
        )
        # The label sits on its track, as near to the middle of the list as there is room.
        middle = len(track) // 2
        for _, x, y in track[middle:] + track[:middle]:
            if all(abs(x - other[0]) > 32 or abs(y - other[1]) > 16 for other in taken):
                taken.append((x, y))
                labels.append(
                    f'<text class="name" x="{x:.1f}" y="{y + 4:.1f}" style="fill:{colour}">'
                    f"{escape(name)}</text>"
                )
                break
    start = '<svg viewBox="-285 -285 570 570" role="img" aria-label="Sky plot">'
    caption = "North is up and the mask is shaded. A dot marks each satellite's last position."
    return Figure("Sky plot", caption, Markup(f"{start}{''.join(parts + labels)}</svg>"))
