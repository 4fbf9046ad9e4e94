"""Field mistakes planted in sound surveys, one function for each kind."""

import copy
import csv
import math
import re
import shutil
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import surveynet
from simulation import Site
from support import DATA, DYREHAVEN, edit, write

EXPLANATIONS = (
    *("wrong-target", "wrong-station", "swapped-points", "swapped-axes", "wrong-height"),
    *("wrong-sign", "transposed-digits", "wrong-unit", "prism-constant", "scale-mismatch"),
    *("control-disagrees", "index-error", "new-setup"),
)
DISTANCES = ("horizontal_distance", "slope_distance")
#: A planted error is at least this many times the observation's detectable error.
MARGIN = 1.5


def load(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


class Survey:
    """A project of CSV files, with its sound result."""

    def __init__(self, project):
        self.project = Path(project)
        self.result = surveynet.process(project)
        self.files = {
            record.file: load(self.project.parent / record.file)
            for record in self.result.provenance.inputs
            if record.reader
        }
        self.per_degree = 1 / 0.9 if self.result.settings.angle_unit == "gon" else 1
        scale = max(1, *(adjustment.sigma0 for adjustment in self.result.adjustments))
        self.checked = [
            row
            for row in self.result.observations
            if row["status"] == "used" and row["redundancy"] > 0.15
        ]
        for row in self.checked:  # from here on, in the file's unit
            row["detectable"] = (
                MARGIN
                * scale
                * row["detectable_error"]
                * (self.per_degree if row["quantity"] == "angle" else 1)
            )
        self.points = {point["name"]: point for point in self.result.points}
        self.flat = self.result.settings.dimension == "1"
        ends = [row[end] for row in self.checked for end in ("from", "to")]
        role = "height_role" if self.flat else "plane_role"
        self.control = [
            name
            for name, point in self.points.items()
            if point[role] == "fixed" and ends.count(name) > 1
        ]

    def neighbours(self, name):
        axes = ("height",) if self.flat else ("east", "north")
        placed = [p for p in self.points.values() if p[axes[0]] is not None and p["name"] != name]
        placed.sort(
            key=lambda p: math.dist([p[a] for a in axes], [self.points[name][a] for a in axes])
        )
        return [point["name"] for point in placed]


@dataclass
class Planting:
    """A survey's files, being spoilt."""

    survey: Survey
    rng: np.random.Generator
    files: dict = field(init=False)
    #: What the right explanation must name.
    points: set = field(default_factory=set)
    sources: list = field(default_factory=list)

    def __post_init__(self):
        self.files = copy.deepcopy(self.survey.files)

    def choose(self, options):
        if not options:
            raise LookupError
        return options[self.rng.integers(len(options))]

    def pick(self, *kinds):
        """An observation that others check and that is not yet spoilt, and its record."""
        rows = [
            row
            for row in self.survey.checked
            if (not kinds or row["kind"] in kinds)
            and f"{row['file']}:{row['line']}" not in self.sources
        ]
        row = self.choose(rows)
        self.sources.append(f"{row['file']}:{row['line']}")
        return row, self.files[row["file"]][row["line"] - 2]

    def listing(self, name):
        return next(record for record in self.files["points.csv"] if record["point"] == name)

    def change(self, row, record, value):
        """Set the value, if that makes a detectable error."""
        circle = 360 * self.survey.per_degree
        error = abs(value - float(record[row["kind"]]))
        if row["quantity"] == "angle":
            error, value = min(error % circle, -error % circle), value % circle
        if (
            error < row["detectable"]
            or (row["kind"] == "zenith" and value > circle / 2)
            or ("distance" in row["kind"] and value <= 0)
        ):
            raise LookupError
        record[row["kind"]] = f"{value:.8f}".rstrip("0")

    def write(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name, records in self.files.items():
            with (folder / name).open("w", encoding="utf-8", newline="") as stream:
                writer = csv.DictWriter(stream, list(records[0]))
                writer.writeheader()
                writer.writerows(records)
        return Path(shutil.copy(self.survey.project, folder / "project.yaml"))


def outlier(p):
    row, record = p.pick()
    p.change(
        row,
        record,
        float(record[row["kind"]])
        + p.choose([-1, 1]) * row["detectable"] * 10 ** p.rng.uniform(0, 2),
    )


def wrong_target(p):
    row, record = p.pick()
    right = record["to"]
    record["to"] = p.choose(
        [
            name
            for name in p.survey.neighbours(row["to"])[:6]
            if name not in (row["from"], row["backsight"])
        ]
    )
    p.points = {row["to"], record["to"]}
    if right == record["to"]:
        raise LookupError


def wrong_station(p):
    row, record = p.pick()
    records = [
        r
        for r in p.files[row["file"]]
        if r["from"] == record["from"] and r.get("setup") == record.get("setup")
    ]
    records = records if record.get("direction") else [record]
    sighted = {name for r in records for name in (r["to"], r.get("backsight"))}
    wrong = p.choose(
        [name for name in p.survey.neighbours(row["from"])[:10] if name not in sighted]
    )
    if len(records) < 3 and record.get("direction"):  # two directions fit almost anywhere
        raise LookupError
    for r in records:
        r["from"] = wrong
    p.points, p.sources = {row["from"], wrong}, []


def swapped_points(p):
    first = p.choose(p.survey.control)
    second = p.choose([name for name in p.survey.control if name != first])
    a, b = p.listing(first), p.listing(second)
    a["point"], b["point"] = second, first
    if bool(a.get("height")) != bool(b.get("height")) or len(p.survey.control) < 3:
        raise LookupError
    p.points = {first, second}


def swapped_axes(p):
    if p.survey.result.settings.crs is None and not p.survey.flat and len(p.survey.control) > 2:
        record = p.listing(name := p.choose(p.survey.control))
        record["east"], record["north"], p.points = record["north"], record["east"], {name}
        return
    row, record = p.pick("d_east", "dx")
    other, first = {"d_east": "d_north", "dx": "dy"}[row["kind"]], record[row["kind"]]
    p.change(row, record, float(record[other]))
    record[other] = first


def wrong_height(p):
    row, record = p.pick("zenith", "dx")
    error = p.choose([-1, 1]) * round(p.rng.uniform(0.15, 1.0), 2)
    if row["kind"] == "dx":
        point = p.survey.points[row["to"]]
        if point["latitude"] is None:
            raise LookupError
        latitude, longitude = np.radians([point["latitude"], point["longitude"]])
        up = (
            np.cos(latitude) * np.cos(longitude),
            np.cos(latitude) * np.sin(longitude),
            np.sin(latitude),
        )
        record.update(
            {
                key: f"{float(record[key]) + error * share:.5f}"
                for key, share in zip(("dx", "dy", "dz"), up, strict=True)
            }
        )
    # A free station's own height takes up its instrument height unseen.
    elif p.rng.random() < 0.5 or all(other["to"] != row["from"] for other in p.survey.checked):
        for r in p.files[row["file"]]:
            if all(r.get(key) == record.get(key) for key in ("from", "to", "setup")):
                r["target_height"] = f"{float(r['target_height']) + error:.3f}"
    else:
        for r in p.files[row["file"]]:
            if r["from"] == record["from"] and r.get("setup") == record.get("setup"):
                r["instrument_height"] = f"{float(r['instrument_height']) + error:.3f}"
        p.points, p.sources = {row["from"]}, []


def wrong_sign(p):
    row, record = p.pick("height_difference", "d_east", "d_north", "dx", "dy", "dz")
    p.change(row, record, -float(record[row["kind"]]))
    if p.rng.random() < 0.5:  # the whole vector
        for kind in {"d_east", "d_north", "height_difference", "dx", "dy", "dz"} & record.keys() - {
            row["kind"]
        }:
            record[kind] = record[kind] and f"{-float(record[kind]):.5f}"


def transposed_digits(p):
    row, record = p.pick()
    text = list(record[row["kind"]])
    first = p.choose(
        [
            i
            for i in range(len(text) - 1)
            if text[i].isdigit() and text[i + 1].isdigit() and text[i] != text[i + 1]
        ]
    )
    text[first : first + 2] = text[first + 1], text[first]
    if row["quantity"] == "angle" and float("".join(text)) > 360 * p.survey.per_degree:
        raise LookupError
    p.change(row, record, float("".join(text)))


def wrong_unit(p):
    row, record = p.pick(*DISTANCES, "direction", "height_difference")
    factor = (
        1 / 0.3048 if row["quantity"] == "length" else 0.9 if p.survey.per_degree > 1 else 1 / 0.9
    )
    if (
        float(record[row["kind"]]) * factor > 360 * p.survey.per_degree
        and row["quantity"] == "angle"
    ):
        raise LookupError
    # A whole file's scale shows only against control, and angles beyond a circle are refused.
    whole = len(p.survey.control) > 1 if row["quantity"] == "length" else factor < 1
    if p.rng.random() < 0.7 or not whole:
        p.change(row, record, float(record[row["kind"]]) * factor)
        return
    for r in p.files[row["file"]]:
        r[row["kind"]] = r[row["kind"]] and f"{float(r[row['kind']]) * factor:.6f}"
    p.sources = []


def _all_distances(p, change):
    row, _ = p.pick(*DISTANCES)
    rows = [
        other
        for other in p.survey.checked
        if (other["file"], other["kind"]) == (row["file"], row["kind"])
    ]
    if (
        len(rows) < 8
        or np.median([abs(change(r["observed"]) - r["observed"]) / r["detectable"] for r in rows])
        < 1 / MARGIN
    ):
        raise LookupError
    for record in p.files[row["file"]]:
        record[row["kind"]] = record[row["kind"]] and f"{change(float(record[row['kind']])):.5f}"
    p.sources = []


def prism_constant(p):
    constant = p.choose([-0.030, 0.030, 0.0344, -0.0344, 0.040])
    _all_distances(p, lambda distance: distance + constant)


def scale_mismatch(p):
    scale = 1 + p.choose([-1, 1]) * p.rng.uniform(60e-6, 400e-6)
    if len(p.survey.control) < 3:  # with two, either may as well have moved along their line
        raise LookupError
    _all_distances(p, lambda distance: distance * scale)


def control_disagrees(p):
    record = p.listing(name := p.choose(p.survey.control))
    if len(p.survey.control) < 3:
        raise LookupError
    size, heading = p.rng.uniform(0.15, 0.6), p.rng.uniform(0, 7)
    shifts = (
        {"height": size}
        if p.survey.flat
        else {"east": size * math.sin(heading), "north": size * math.cos(heading)}
    )
    record.update({axis: f"{float(record[axis]) + shift:.4f}" for axis, shift in shifts.items()})
    p.points = {name}


MISTAKES = {
    mistake.__name__.replace("_", "-"): mistake
    for mistake in (
        wrong_target,
        wrong_station,
        swapped_points,
        swapped_axes,
        wrong_height,
        wrong_sign,
        transposed_digits,
        wrong_unit,
        prism_constant,
        scale_mismatch,
        control_disagrees,
        outlier,
    )
}


def plant(survey, code, seed):
    """The survey with one mistake, or None if it has no place for one of this kind."""
    rng = np.random.default_rng([seed, len(code)])
    for _ in range(60):
        planting = Planting(survey, rng)
        try:
            MISTAKES[code](planting)
        except LookupError:
            continue
        return planting
    return None


def plant_three(survey, seed):
    """Three slips of any size in single records."""
    rng = np.random.default_rng(seed)
    while True:
        planting = Planting(survey, rng)
        try:
            for _ in range(3):
                planting.choose([outlier, outlier, transposed_digits])(planting)
        except LookupError:
            continue
        return planting


def judge(planting, code, result):
    """Whether the first fault reported is the planted one: right, wrong or unexplained."""
    first = next((f for f in result.findings if f.code in (*EXPLANATIONS, "outlier")), None)
    if (
        first
        and first.code == code
        and planting.points <= set(first.points)
        and set(planting.sources) <= set(first.sources)
    ):
        return "right"
    return "wrong" if first and first.code != "outlier" else "unexplained"


def dyrehaven(folder):
    """The real survey, in the plane."""
    shutil.copytree(DYREHAVEN, folder, ignore=shutil.ignore_patterns("results"))
    return Survey(edit(folder / "project.yaml", "dimension: 2+1", "dimension: 2"))


def mountain(folder):
    return Survey(shutil.copytree(DATA / "mountain", folder) / "project.yaml")


def traverse(folder, kinds, legs=5, seed=0):
    """Simulated: a link traverse between two pairs of fixed points, with side shots."""
    rng, last = np.random.default_rng(seed), legs + 2
    way = np.c_[180 * np.arange(last + 1), 110 * (np.arange(last + 1) % 2), np.full(last + 1, 100)]
    way = way + rng.uniform(-1, 1, way.shape) * [30, 30, 10] + [1000, 5000, 0]
    sides = way[2 : last - 1] + rng.uniform(0.3, 1, (legs - 1, 3)) * [30, -60, 2]
    lines = [(at, to) for at in range(1, last) for to in (at - 1, at + 1)]
    lines = sorted([*lines, *((2 + n, last + 1 + n) for n in range(legs - 1))])
    site = Site(np.round([*way, *sides], 4), seed=seed)
    table = site.observe(lines, *kinds, heights="zenith" in kinds)
    table = {k: np.round(v, 4) if v.dtype.kind == "f" else v for k, v in table.items()}
    return site, site.write(folder, [table], fixed=[0, 1, last - 1, last], listed=[])


def from_gama(network, folder):
    """A .gkf network without correlations, as CSV files."""
    result = surveynet.process(network)
    points = "".join(f"{p['name']},{p['east']},{p['north']},{p['height']}\n" for p in result.points)
    points = re.sub(r"(\.\d{4})\d+", r"\1", points.replace("None", ""))
    kinds = list(dict.fromkeys(result.observations["kind"]))
    lines = [
        ",".join(
            [
                "from,to,backsight,setup,instrument_height,target_height",
                *kinds,
                *(f"sigma_{kind}" for kind in kinds),
            ]
        )
    ]
    for row in result.observations:
        unit = 1 / 0.9 if row["quantity"] == "angle" else 1
        value = (
            f"{row['observed'] * unit % 400:.4f}"
            if row["quantity"] == "angle"
            else f"{row['observed']:.4f}"
        )
        cells = [
            text if kind == row["kind"] else ""
            for text in (value, f"{row['sigma'] * unit:.7f}")
            for kind in kinds
        ]
        lines.append(
            ",".join(
                map(
                    str,
                    [
                        row["from"],
                        row["to"],
                        row["backsight"] or "",
                        row["setup"],
                        row["instrument_height"],
                        row["target_height"],
                        *cells,
                    ],
                )
            )
        )
    roles = {
        role: [p["name"] for p in result.points if p["role"] == role]
        for role in ("fixed", "fixed_plane", "fixed_height", "datum")
    }
    project = (
        f"units: {{angle: gon}}\npoints: "
        f"{dict(file='points.csv', **{k: v for k, v in roles.items() if v})}\n"
        "inputs: [observations.csv]\nreductions: []\nadjustment: "
        f"{{dimension: {result.settings.dimension}}}\n"
    )
    return Survey(
        write(
            folder,
            project=project,
            points=f"point,east,north,height\n{points}",
            observations="\n".join(lines),
        )
    )
