"""Made-up results of any size, with every table filled. No figure comes from an adjustment."""

import numpy as np

from surveynet import Finding, Output, Result, Table
from surveynet._result import (
    Adjustment,
    GlobalTest,
    Group,
    InputRecord,
    JobSettings,
    MinimalRun,
    Parameter,
    Provenance,
    Verdict,
)

AWKWARD = ["<script>", "[red]", "=1+1", "Ærø 7", "</script><!--", '"a",&b', "\x1b[31m", "-5"]
PASTED = (
    "exclude:\n  - {source: 'a field book with a name so long that no console holds it.csv:12'}"
)


def cycle(choices, size):
    return np.resize(np.array(choices, object), size)


def points_table(size, names, random):
    side = int(np.ceil(np.sqrt(size)))
    north, east = np.divmod(np.arange(size), side)
    role = cycle(["adjusted"], size)
    role[:3] = ["fixed", "fixed", "check"]
    major = np.where(role == "fixed", np.nan, random.uniform(0.002, 0.004, size))
    return Table(
        {
            "name": np.array([*names, *(f"P{i}" for i in range(len(names), size))], object),
            "role": role,
            "plane_role": role,
            "height_role": role,
            "east": 347000 + 200 * east + random.uniform(-50, 50, size),
            "north": 6185000 + 200 * north + random.uniform(-50, 50, size),
            "height": random.uniform(-5, 40, size),
            "sigma_east": 0.8 * major,
            "sigma_north": 0.7 * major,
            "sigma_height": 1.5 * major,
            "ellipse_major": major,
            "ellipse_minor": 0.5 * major,
            "ellipse_azimuth": np.where(np.isnan(major), np.nan, random.uniform(0, 180, size)),
            "side_shot": np.arange(size) == size - 1,
        }
    )


def simulated_result(size=16, names=(), **settings):
    random = np.random.default_rng(1)
    points = points_table(size, names, random)
    name, side = points["name"], int(np.ceil(np.sqrt(size)))
    start = np.concatenate([np.arange(size - step) for step in (1, side, side + 1)])
    end = np.concatenate([np.arange(step, size) for step in (1, side, side + 1)])
    length = np.hypot(*(points[axis][start] - points[axis][end] for axis in ("east", "north")))
    start, end, length = (column[length < 450] for column in (start, end, length))
    lines, count = len(start), 3 * len(start)
    is_angle = np.arange(count) % 3 < 2
    sigma = np.where(is_angle, 0.0009, 0.003)
    standardized = random.normal(size=count)
    standardized[5] = -9.0
    observed = np.where(is_angle, random.uniform(0, 360, count), np.repeat(length, 3))
    scale = np.where(is_angle, np.nan, -1e-4 * observed)
    observations = {
        "kind": cycle(["direction", "direction", "horizontal_distance"], count),
        "adjusted_as": cycle(["direction", "direction", "grid_distance"], count),
        "quantity": cycle(["angle", "angle", "length"], count),
        "from": name[np.stack([start, end, start], 1).ravel()],
        "to": name[np.stack([end, start, end], 1).ravel()],
        "file": cycle(["field.csv"], count),
        "line": np.arange(count) + 2,
        "instrument": cycle(["total-station"], count),
        "observed": observed,
        "reduced": observed + np.nan_to_num(scale),
        "length": np.repeat(length, 3),
        "sigma": sigma,
        "residual": standardized * sigma * 0.8,
        "redundancy": np.full(count, 0.64),
        "standardized_residual": standardized,
        "detectable_error": 5.2 * sigma,
        "suspect": np.arange(count) == 5,
        "status": cycle(["used"], count),
    }
    error = random.uniform(0.004, 0.0105, lines)
    ends = {"from": name[start[0]], "to": name[end[0]]}
    blamed = (name[start[1]], name[end[1]])
    return Result(
        name=f"Simulated grid {' '.join(names[:2])}".strip(),
        job="process",
        status="ok",
        verdict=Verdict("faulty", "One distance does not fit.", ("The global test fails.",)),
        settings=JobSettings(
            **{"dimension": "2+1", "angle_unit": "gon", "reductions": ("grid-scale",)}
            | {"tolerance": "10 mm", "project_text": f"name: {' '.join(names)}", **settings}
        ),
        provenance=Provenance(
            {"surveynet": "0.1.0"},
            {"reader csv": "surveynet 0.1.0"},
            (InputRecord("field.csv", "csv", "5a" * 32),),
        ),
        adjustments=(
            Adjustment(
                *("plane", count, 3 * size, 0, count - 3 * size, 1.4),
                GlobalTest(120.0, 0.95, 0.82, 1.18, False),
                3,
                (Group("total-station", "direction", 2 * lines, 30.0, 1.02),),
                (Parameter("scale", "total-station", 6e-6, 2e-6, "ratio"),),
                MinimalRun(count - 3 * size - 1, 1.39, True),
            ),
        ),
        findings=(
            Finding(
                "outlier",
                "error",
                f"The distance from {blamed[0]} to {blamed[1]} is 34 mm too long.",
                blamed,
                ("field.csv:7",),
                f"Measure it again, or add to the project:\n{PASTED}",
            ),
            Finding(
                "assumed", "info", "field.csv: lengths are taken as metres", (), ("field.csv",)
            ),
        ),
        points=points,
        observations=Table(observations),
        reductions=Table({"grid-scale": scale}),
        attributes=Table({"pressure": np.where(is_angle, np.nan, 1010.0)}),
        lines=Table(
            {"from": name[start], "to": name[end], "length": length, "error": error}
            | {"ellipse_major": error / 2.45, "ellipse_minor": error / 4}
            | {"ellipse_azimuth": random.uniform(0, 180, lines)}
            | {"allowed": np.full(lines, 0.01), "passed": error <= 0.01}
        ),
        vectors=Table.from_rows(
            [
                ends
                | {"file": "gnss.csv", "line": 2, "length": 200.0, "solution": "fixed"}
                | {"ratio": 12.5, "statistic": 20.1, "critical_value": 13.8, "passed": False}
            ]
        ),
        checks=Table.from_rows(
            [{"name": name[2], "role": "check", "d_east": -0.004, "d_north": 0.002, "passed": True}]
        ),
        closures=Table.from_rows(
            [
                {"kind": "traverse", "points": list(name[:9]), "sources": ["field.csv:7"]}
                | {"quantity": "length", "misclosure": 0.034, "tolerance": 0.02}
                | {"length": 1700.0, "ratio": 50000.0, "passed": False}
            ]
        ),
        residual_series=Table.from_rows(
            [
                ends
                | {"label": f"G{number:02}-G11", "seconds": list(range(0, 1800, 30))}
                | {"residuals": random.normal(0, 0.003, 60).tolist()}
                for number in (5, 7, 20)
            ]
        ),
    )


def simulated_comparison():
    random = np.random.default_rng(2)
    points = []
    for point in points_table(16, AWKWARD[:4], random):
        moved = point["name"] in ("=1+1", "P9")
        d_east, d_north, d_height = random.normal(0, 0.002, 3) + moved * np.array([3, -2, -4]) / 100
        points.append(
            {key: point[key] for key in ("name", "east", "north", "height")}
            | {"d_east": d_east, "d_north": d_north, "d_height": d_height, "sigma_height": None}
            | {"distance": np.hypot(d_east, d_north), "statistic": 90.0 if moved else 1.0}
            | {"ellipse": {"major": 0.007, "minor": 0.005, "azimuth": 30.0}}
            | {"moved": moved, "stable": not moved}
        )
    return {
        "type": "compare",
        "old": "2024.yaml",
        "new": "2025.yaml",
        "method": "congruence",
        "confidence": 0.95,
        "length_unit": "m",
        "verdict": {"level": "faulty", "headline": "2 points have moved.", "reasons": []},
        "congruence": [{"name": "plane", "statistic": 9.1, "critical_value": 1.6, "passed": False}],
        "stable_points": [point["name"] for point in points if point["stable"]],
        "transformation": None,
        "points": points,
        "findings": [
            {"code": "moved", "severity": "warning", "message": "P9 moved", "points": ["P9"]}
        ],
    }


def simulated_sky():
    epochs = [
        {
            "time": f"2025-03-01T{hour:02}:00:00",
            "pdop": None if hour == 5 else 2.0 + hour / 2,
            "satellites": [
                {"name": "G05", "azimuth": 90.0, "elevation": 45.0},
                {"name": "<b>", "azimuth": 20.0 * hour, "elevation": 20.0 + 5 * hour},
            ],
        }
        for hour in range(8)
    ]
    return {
        "type": "sky",
        "latitude": -33.9,
        "longitude": 18.4,
        "height": 20.0,
        "date": "2025-03-01",
        "time_scale": "GPS",
        "elevation_mask": 15.0,
        "pdop_limit": 4.0,
        "epochs": epochs,
        "windows": [{"start": epochs[0]["time"], "end": epochs[3]["time"]}],
        "findings": [],
    }


def write(reporter, subject, folder):
    """Run a reporter on a result or a document, and return the first file that it wrote."""
    with Output(folder, project_folder=folder) as output:
        (reporter.report if isinstance(subject, Result) else reporter.present)(subject, output)
    return output.written[0]
