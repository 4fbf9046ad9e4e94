"""The largest departures from other programs' solutions. Prints the table in docs/validation.md.

The GNU Gama networks are included if SURVEY_REFERENCE_DATA is set.
"""

import json
import os
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

import surveynet
from support import DATA, DYREHAVEN


def departures(project, solution):
    """Of each coordinate and each sigma in mm, and of each sigma0."""
    result, expected = surveynet.process(project), json.loads(solution.read_bytes())
    points = {point["name"]: point for point in result.points}
    pairs = list(zip(result.adjustments, expected["adjustments"], strict=True))
    # Without redundancy GNU Gama gives sigmas of 0, where ours are a priori.
    redundant = all(ours.degrees_of_freedom for ours, _ in pairs)
    for theirs in expected["points"]:
        for key in theirs.keys() - {"name"}:
            if redundant or "sigma" not in key:
                difference = 1000 * abs(points[theirs["name"]][key] - theirs[key])
                yield ("sigma" if "sigma" in key else "coordinate"), difference
    if redundant:
        yield from (("sigma0", abs(ours.sigma0 - theirs["sigma0"])) for ours, theirs in pairs)


def row(title, jobs):
    found = [departure for job in jobs for departure in departures(*job)]
    coordinate, sigma, sigma0 = (
        max(size for kind, size in found if kind == wanted)
        for wanted in ("coordinate", "sigma", "sigma0")
    )
    print(f"| {title} | {len(jobs)} | {coordinate:.3f} mm | {sigma:.3f} mm | {sigma0:.4f} |")


if __name__ == "__main__":
    print("| Against | Jobs | Coordinates | Point sigmas | sigma0 |\n|---|---|---|---|---|")
    solutions = sorted((DATA / "dyrehaven" / "expected").glob("*.json"))
    row("Dyrehaven", [(DYREHAVEN / f"{path.stem}.yaml", path) for path in solutions])
    row("DynAdjust", [(DATA / "mountain" / "project.yaml", DATA / "mountain" / "expected.json")])
    if reference := os.environ.get("SURVEY_REFERENCE_DATA"):
        networks = sorted(Path(reference, "gama").rglob("*.gkf"))
        row("GNU Gama", [(path, path.with_suffix(".expected.json")) for path in networks])
