"""The JSON document of `survey baseline`, and the terminal views of both commands."""

import math
import sys
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from surveynet_plugins.gnss.earth import Place, calendar_time

if TYPE_CHECKING:
    from surveynet_plugins.gnss.baseline import Baseline
    from surveynet_plugins.gnss.network import Solution

_FIGURES = (
    *("covariance", "solution", "ratio", "success_rate", "ambiguities", "fixed_ambiguities"),
    *("reference_variance", "rms", "satellites", "pdop", "frequencies", "slips", "base_position"),
    "antenna_heights",
)
_WIDTH = 80


def baseline_document(solution: "Solution") -> dict[str, Any]:
    return {
        "format": 1,
        "type": "baseline",
        "status": "ok",
        "baselines": [_entry(baseline) for baseline in solution.baselines],
        "findings": [asdict(note.finding) for note in solution.notes],
    }


def _entry(baseline: "Baseline") -> dict[str, Any]:
    axes = Place.geocentric(np.array(baseline.base_position)).axes
    sigmas = np.sqrt(np.diag(axes @ np.array(baseline.covariance) @ axes.T))
    return {
        "from": baseline.station,
        "to": baseline.target,
        **dict(zip(("dx", "dy", "dz"), baseline.vector, strict=True)),
        "length": math.hypot(*baseline.vector),
        **dict(zip(("east", "north", "up"), (axes @ baseline.vector).tolist(), strict=True)),
        **dict(zip(("sigma_east", "sigma_north", "sigma_up"), sigmas.tolist(), strict=True)),
        **{name: getattr(baseline, name) for name in _FIGURES},
        "start": calendar_time(baseline.start).isoformat(),
        "end": calendar_time(baseline.end).isoformat(),
    }


def show_baselines(document: Mapping[str, Any]) -> None:
    lines = []
    for entry in document["baselines"]:
        sigmas = [entry[f"sigma_{axis}"] * 1000 for axis in ("east", "north", "up")]
        lines += [
            f"{entry['from']} to {entry['to']}: {entry['solution']}, {entry['length']:.4f} m",
            _row("dx, dy, dz [m]", [entry[axis] for axis in ("dx", "dy", "dz")], 4),
            _row("east, north, up [m]", [entry[axis] for axis in ("east", "north", "up")], 4),
            _row("their sigmas [mm]", sigmas, 1),
            _row("antenna heights [m]", entry["antenna_heights"], 4),
            f"  ratio {entry['ratio']:.1f}, {entry['fixed_ambiguities']} of {entry['ambiguities']} "
            f"ambiguities fixed, {entry['slips']} cycle slip(s)",
            f"  reference variance {entry['reference_variance']:.2f}, "
            f"RMS {entry['rms'] * 1000:.1f} mm",
            f"  {entry['satellites']} satellites, PDOP {entry['pdop']:.1f}, "
            f"{'two frequencies' if entry['frequencies'] == 2 else 'one frequency'}",
            f"  {entry['start']} to {entry['end']}, GPS time".replace("T", " "),
            "",
        ]
    _print([*lines, *_findings(document)])


def show_sky(document: Mapping[str, Any]) -> None:
    limit = document["pdop_limit"]
    lines = [
        f"Sky at latitude {document['latitude']:.4f}, longitude {document['longitude']:.4f} "
        f"on {document['date']}",
        f"GPS time; satellites above {document['elevation_mask']:g} degrees",
        "",
        "Hour   Satellites   Best PDOP   Worst PDOP",
    ]
    for hour, group in groupby(document["epochs"], key=lambda epoch: epoch["time"][11:13]):
        epochs = list(group)
        counts = [len(epoch["satellites"]) for epoch in epochs]
        dilutions = [epoch["pdop"] or math.inf for epoch in epochs]
        best, worst = (
            f"{value:.1f}" if value < math.inf else "none"
            for value in (min(dilutions), max(dilutions))
        )
        bar = "#" * round(min(max(dilutions) / limit, 1.5) * 16)
        poor = " poor" if max(dilutions) >= limit else ""
        span = f"{min(counts)}-{max(counts)}" if min(counts) < max(counts) else str(counts[0])
        lines.append(f"{hour}:00 {span:>11} {best:>11} {worst:>12}  {bar}{poor}")
    windows = [f"  {own['start'][11:16]} to {own['end'][11:16]}" for own in document["windows"]]
    lines += ["", f"Windows with PDOP below {limit:g}", *(windows or ["  none"]), ""]
    _print([*lines, *_findings(document)])


def _row(title: str, values: Sequence[float], decimals: int) -> str:
    return f"  {title:20}" + "".join(f"{value:15.{decimals}f}" for value in values)


def _findings(document: Mapping[str, Any]) -> list[str]:
    lines = []
    for finding in document["findings"]:
        text = f"{finding['severity']}: {finding['message']} {finding['suggestion'] or ''}"
        lines += textwrap.wrap(
            text, _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
    return lines


def _print(lines: Sequence[str]) -> None:
    """Names come from files, so they may hold anything that the console cannot or must not get."""
    text = "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)
    encoding = sys.stdout.encoding or "ascii"
    print(text.rstrip().encode(encoding, "replace").decode(encoding))
