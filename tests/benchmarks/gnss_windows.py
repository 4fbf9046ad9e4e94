"""Fix rate, wrong fixes and honesty of the sigmas on the real RINEX sets, cut into windows.

Needs SURVEY_REFERENCE_DATA. Exits with 1 if a limit is missed.
"""

import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1]))

from plugins.gnss import reference_sets as sets
from surveynet import InputError

MINUTES = (2, 5, 10, 20, 30, 60)


def study(line, frequencies):
    """Prints one row of the table; returns counts of windows, fixes and faults."""
    whole = sets.full_solution(line, frequencies)
    cells, misses, total, refused, ratios = [], [], 0, 0, None
    for minutes in MINUTES:
        starts, windows = line.window_starts(minutes), []
        for start in starts:
            try:
                windows.append(line.window(frequencies, start, minutes))
            except InputError:
                refused += 1
        fixed = [window for window in windows if window.solution == "fixed"]
        misses += [line.apart(window.vector, whole.vector) for window in fixed]
        total += len(starts)
        cells.append(f"{len(fixed)}/{len(starts)}" if len(starts) else "")
        if minutes == 60 and len(windows) >= 24:
            ratios = line.scatter_over_sigma(windows)
    sizes = np.abs(misses).reshape(-1, 2)
    plane, height = sizes.max(axis=0, initial=0) * 1000
    faults = int((sizes > [0.05, 0.10]).any(axis=1).sum())
    row = f"| {line} | {frequencies} | {' | '.join(cells)} | {plane:.0f} | {height:.0f} |"
    if ratios is not None:
        row += f" hourly scatter over sigma (east, north, up): {ratios.round(2)}"
        faults += not 0.5 <= ratios.min() <= ratios.max() <= 2
    print(row + (f" {refused} refused" if refused else ""), flush=True)
    return total, len(misses), faults


def main():
    lengths = " | ".join(f"{minutes} min" for minutes in MINUTES)
    print(f"| Line | Bands | {lengths} | Worst plane [mm] | Worst height [mm] |")
    counts = [
        study(line, frequencies)
        for line in sets.ALL_LINES
        for frequencies in (["l1"] if line in sets.GALWAY else ["l1", "dual"])
    ]
    total, fixed, faults = np.sum(counts, axis=0)
    print(f"{total} windows, {fixed} fixed, {faults} limits missed")
    return int(faults > 0)


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
