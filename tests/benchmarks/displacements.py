"""How often `survey compare` finds exactly the points that moved, and how often it cries wolf."""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

import numpy as np

from epochs import two_epochs
from support import survey


def is_exact(seed, **settings):
    with tempfile.TemporaryDirectory() as folder:
        old, new, shifts = two_epochs(Path(folder), seed, **settings)
        found = {
            point["name"]
            for point in survey("compare", old, new, "--json").json["points"]
            if point["moved"]
        }
    return found == {f"P{point}" for point in np.flatnonzero(shifts.any(axis=1))}


if __name__ == "__main__":
    seeds = range(1000, 1000 + int(sys.argv[1]) if sys.argv[1:] else 1200)
    for control in ("datum", "fixed"):
        exact = sum(is_exact(seed, control=control) for seed in seeds)
        alarms = sum(not is_exact(seed, movers=0, control=control) for seed in seeds)
        print(
            f"Control {control}: exact in {exact} of {len(seeds)}; false alarms in {alarms} of "
            f"{len(seeds)}"
        )
