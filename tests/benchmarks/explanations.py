"""How often a planted mistake gets the right explanation. Prints the table in docs/validation.md.

python tests/benchmarks/explanations.py [TRIALS [FIRST_SEED [CODE...]]]

The GNU Gama networks are included if SURVEY_REFERENCE_DATA is set.
"""

import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))

import mistakes
import surveynet
from simulation import POLAR, SPATIAL, Site, both_ways, mesh

GAMA = (
    "local/gama-local",
    "ctu/2020-barta-phase_0-1TK",
    "local/stroner-levelling-a",
    "krumm/2D/Niemeier_DistanceDirection_fix",
)


def surveys(folder):
    found = {
        "Dyrehaven": mistakes.dyrehaven(folder / "dyrehaven"),
        "mountain": mistakes.mountain(folder / "mountain"),
    }
    if reference := os.environ.get("SURVEY_REFERENCE_DATA"):
        found |= {
            name: mistakes.from_gama(Path(reference, "gama", f"{name}.gkf"), folder / name)
            for name in GAMA
        }
    return found


def traverses(folder):
    return {
        f"traverse {kinds[1]} {legs}": mistakes.Survey(
            mistakes.traverse(folder / f"{kinds[1]}{legs}", kinds, legs, seed=legs)[1]
        )
        for kinds in (POLAR, SPATIAL)
        for legs in (4, 8)
    }


def one_at_a_time(networks, codes, seeds, folder):
    print("| Mistake | Trials | Right first | Wrong | Unexplained |\n|---|---|---|---|---|")
    total = Counter()
    for code in codes:
        counts = Counter()
        for name, survey in networks.items():
            for seed in seeds:
                if planting := mistakes.plant(survey, code, seed):
                    result = surveynet.process(planting.write(folder))
                    counts[verdict := mistakes.judge(planting, code, result)] += 1
                    if verdict != "right":
                        said = [
                            f"{f.code}: {f.message}"
                            for f in result.findings
                            if f.severity != "info" and f.code != "not-converged"
                        ][:1]
                        print(
                            verdict,
                            code,
                            name,
                            seed,
                            planting.points,
                            planting.sources,
                            said,
                            file=sys.stderr,
                        )
        total += counts
        if counts:
            print(row(f"`{code}`", counts), flush=True)
    print(row("All", total))


def row(title, counts):
    shares = " | ".join(
        f"{counts[key] / counts.total():.1%}".replace("%", " %")
        for key in ("right", "wrong", "unexplained")
    )
    return f"| {title} | {counts.total()} | {shares} |"


def three_at_once(networks, seeds, folder):
    flagged = []
    for name, survey in networks.items():
        # Three errors cannot be located among a handful of checks.
        for seed in seeds if survey.result.adjustments[0].degrees_of_freedom > 20 else ():
            planting = mistakes.plant_three(survey, seed)
            result = surveynet.process(planting.write(folder))
            named = {
                s
                for f in result.findings
                if f.code in (*mistakes.EXPLANATIONS, "outlier")
                for s in f.sources
            }
            flagged.append(set(planting.sources) <= named)
            if not flagged[-1]:
                print("three", name, seed, set(planting.sources) - named, file=sys.stderr)
    print(f"Three at once, all flagged: {sum(flagged)} of {len(flagged)}")


def clean(seeds, folder):
    explained = outliers = 0
    for seed in seeds:
        truth, lines, fixed = mesh(4 + seed % 4, seed=seed, relief=60)
        site = Site(truth, seed=seed)
        kinds = [
            POLAR,
            SPATIAL,
            ("height_difference",),
            ("d_east", "d_north", "height_difference"),
        ][seed // 4 % 4]
        table = site.observe(both_ways(lines), *kinds, heights=kinds is SPATIAL)
        codes = {
            f.code for f in surveynet.process(site.write(folder, [table], fixed=fixed)).findings
        }
        explained += bool(codes & set(mistakes.EXPLANATIONS))
        outliers += "outlier" in codes
    print(
        f"Of {len(seeds)} clean networks, {explained} get an explanation and {outliers} an outlier"
    )


if __name__ == "__main__":
    trials, first = (
        int(number) for number in [*sys.argv[1:3], *("20", "4000")[len(sys.argv[1:3]) :]]
    )
    chosen = sys.argv[3:] or [*mistakes.MISTAKES, "traverses", "three", "clean"]
    with tempfile.TemporaryDirectory() as scratch:
        networks, seeds, trial = (
            surveys(Path(scratch)),
            range(first, first + trials),
            Path(scratch, "trial"),
        )
        if codes := [code for code in chosen if code in mistakes.MISTAKES]:
            one_at_a_time(networks, codes, seeds, trial)
        if "traverses" in chosen:
            one_at_a_time(traverses(Path(scratch)), mistakes.MISTAKES, seeds[::4], trial)
        if "three" in chosen:
            three_at_once(networks, range(first, first + 2 * trials), trial)
        if "clean" in chosen:
            clean(range(first, first + 20 * trials), Path(scratch, "clean"))
