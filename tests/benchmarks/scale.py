"""Whole-process time and memory on simulated networks. Prints the tables in docs/validation.md.

python tests/benchmarks/scale.py [sizes] [shapes] [blunders] [million]

Runs on Linux and macOS. The railway is included if SURVEY_REFERENCE_DATA is set.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parent.parent))

from simulation import POLAR, Site, both_ways, mesh
from support import DYREHAVEN

# A child's peak memory starts at its parent's, so a small process in between does the measuring.
MEASURE = """
import os, subprocess, sys, time
start = time.perf_counter()
command = [sys.executable, "-m", "surveynet", *sys.argv[1:]]
child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
print(status, time.perf_counter() - start, gigabytes)
"""


def measure(*arguments):
    """The best of a few runs: seconds and gigabytes."""
    runs = []
    while len(runs) < 5 and sum(seconds for seconds, _ in runs) < 10:
        status, *figures = subprocess.check_output(
            [sys.executable, "-c", MEASURE, *map(str, arguments)]
        ).split()
        assert status == b"0", arguments
        runs.append(tuple(map(float, figures)))
    return min(runs)


def baseline(project):
    """Seconds for one SuperLU factorisation of the job's normal matrix."""
    from scipy.sparse.linalg import splu

    from surveynet._loading import open_job
    from surveynet._reducing import reduce, reduce_with_positions
    from surveynet._solver.network import Network
    from surveynet._start.values import starting_values

    job = open_job(project)
    early = reduce(job)
    positions = starting_values(job, early.table).positions
    network = Network(job, reduce_with_positions(job, early, positions).table)
    design = network.linearise(network.start(positions))[0]
    matrix = (design.T @ network.weights @ design).tocsc()
    matrix.setdiag(matrix.diagonal() * (1 + 1e-9))  # a free network's is singular
    start = time.perf_counter()
    splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return time.perf_counter() - start


def plane(folder, rows, columns=None, blunders=0, **settings):
    truth, lines, corners = mesh(rows, columns)
    site = Site(truth)
    tables = [
        site.observe(both_ways(lines), "direction"),
        site.observe(lines, "horizontal_distance"),
    ]
    for index, size in enumerate(np.geomspace(0.05, 50, blunders)):  # metres, or about that in gon
        table, kind = (tables[0], "direction") if index % 2 else (tables[1], "horizontal_distance")
        row = site.rng.integers(len(table[kind]))
        table[kind][row] = (
            table[kind][row] + size if index % 2 == 0 else (table[kind][row] + size / 5) % 360
        )
    return site.write(folder, tables, **{"fixed": corners, **settings})


def gnss(folder, side, bases=0):
    truth, lines, corners = mesh(
        side, spacing=1000 / (1 + 3 * bases), relief=700, origin=(290000, 5900000, 1200)
    )
    if bases:
        lines = np.array(
            [
                (base, point)
                for base in corners[:bases]
                for point in range(len(truth))
                if point != base
            ]
        )
    site = Site(truth, "EPSG:7855", 12.5)
    return site.write(folder, [site.observe(lines, "vector")], fixed=corners)


def side_shots(folder, count):
    truth = np.vstack([[(0, 0), (500, 0)], np.random.default_rng(0).uniform(-400, 400, (count, 2))])
    site = Site(truth)
    return site.write(
        folder,
        [site.observe([(0, point) for point in range(1, len(truth))], *POLAR)],
        fixed=[0, 1],
        listed=(),
    )


def levelling(folder, side):
    truth, lines, corners = mesh(side, relief=50)
    site = Site(truth)
    return site.write(folder, [site.observe(lines, "height_difference")], fixed=corners, listed=())


def observations(project):
    per_record = {"direction": 1, "horizontal_distance": 1, "height_difference": 1, "dx": 3}
    total = 0
    for path in project.parent.glob("observations*.csv"):
        with path.open(encoding="utf-8") as stream:
            total += sum(per_record.get(name, 0) for name in next(stream).strip().split(",")) * sum(
                1 for _ in stream
            )
    return total


def sizes(folder):
    print("| Network | Seconds | GB | Over `splu` |\n|---|---|---|---|")
    print("| `survey --help` | {:.2f} | {:.2f} | |".format(*measure("--help")))
    print(
        "| Dyrehaven, three reports | {:.2f} | {:.2f} | |".format(
            *measure("process", DYREHAVEN / "project.yaml", "--output", folder)
        )
    )
    projects = {
        "Plane, 2,500 stations": lambda: plane(folder, 50),
        "Plane, 10,000": lambda: plane(folder, 100),
        "GNSS, 10,000": lambda: gnss(folder, 100),
        "Plane, 100,000": lambda: plane(folder, 316),
        "Plane, 100,000, no coordinates": lambda: plane(folder, 316, listed=()),
    }
    if reference := os.environ.get("SURVEY_REFERENCE_DATA"):
        projects["Railway"] = lambda: Path(reference, "gama", "railway", "railway-survey.gkf")
    for name, make in projects.items():
        seconds, gigabytes = measure("process", project := make())
        print(
            f"| {name} | {seconds:.2f} | {gigabytes:.2f} | {seconds / baseline(project):.3g} |",
            flush=True,
        )


def shapes(folder):
    print("| Shape | Observations | Seconds | Over a mesh of as many |\n|---|---|---|---|")
    projects = {
        "Corridor, 3 by 4,000": lambda at: plane(at, 4000, 3),
        "Three GNSS bases tied to 10,000 points": lambda at: gnss(at, 100, bases=3),
        "One setup, 20,000 side shots": lambda at: side_shots(at, 20_000),
        "Free network": lambda at: plane(at, 100, fixed=(), roles="datum: all"),
        "Levelling without coordinates": lambda at: levelling(at, 173),
    }
    for index, (name, make) in enumerate(projects.items()):
        count = observations(project := make(folder / str(index)))
        seconds, regular = (
            measure("process", project)[0],
            measure("process", plane(folder / "mesh", round((count / 8.9) ** 0.5)))[0],
        )
        print(f"| {name} | {count:,} | {seconds:.2f} | {seconds / regular:.2f} |", flush=True)


def blunders(folder):
    clean, spoilt = (measure("process", plane(folder, 100, blunders=count))[0] for count in (0, 10))
    print(
        f"10,000 stations: {clean:.2f} s clean, {spoilt:.2f} s with ten blunders, "
        f"{spoilt / clean:.1f} times"
    )


def million(folder):
    print(
        "1,000,000 stations: {:.0f} s, {:.1f} GB".format(*measure("process", plane(folder, 1000)))
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["sizes", "shapes", "blunders"]:
        with tempfile.TemporaryDirectory() as scratch:
            {"sizes": sizes, "shapes": shapes, "blunders": blunders, "million": million}[part](
                Path(scratch)
            )
