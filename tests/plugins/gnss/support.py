"""Simulated files on disk, and short ways to process them."""

import json

import numpy as np
import typer
from typer.testing import CliRunner

from plugins.gnss.simulator import Station, horizon, navigation_text, observation_text
from surveynet import InputFile
from surveynet_plugins.gnss import commands
from surveynet_plugins.gnss.baseline import Options
from surveynet_plugins.gnss.files import RinexFile
from surveynet_plugins.gnss.network import solve_from_base
from surveynet_plugins.gnss.observations import read_observations

BASE = Station("A")
ROVER = Station("B", 800, -500, 40, antenna_offset=(0.1, -0.2, 2.0), clock=-7e-4)


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return InputFile(path)


def read(folder, content):
    notes = []
    return read_observations(RinexFile.open(write(folder / "site.obs", content)), notes), notes


def solve_texts(folder, base, rover, navigation=None, *, antex=None, position=None, **options):
    return solve_from_base(
        write(folder / "base.obs", base),
        [write(folder / "rover.obs", rover)],
        [write(folder / "orbits.nav", navigation or navigation_text())],
        Options(**options),
        position,
        antex and write(folder / "models.atx", antex),
    )


def solve(folder, base=BASE, rover=ROVER, version=3.04, **conditions):
    """The one baseline between two simulated stations."""
    texts = [observation_text(station, version, **conditions) for station in (base, rover)]
    navigation = navigation_text(base.systems, version, hours=(round(base.start / 3600) + 1,))
    (baseline,) = solve_texts(folder, *texts, navigation).baselines
    return baseline


def error(baseline, base=BASE, rover=ROVER):
    """East, north and up, from the truth."""
    return horizon(base.mark) @ (np.array(baseline.vector) - (rover.mark - base.mark))


def assert_fixed_at_truth(baseline, base=BASE, rover=ROVER, within=0.006):
    assert baseline.solution == "fixed"
    assert np.linalg.norm(error(baseline, base, rover)) < within


def codes(solution):
    return [note.code for note in solution.notes]


def command(*arguments):
    """What a command prints. Its errors are raised, since the core is what reports them."""
    app = typer.Typer()
    app.command()(commands.baseline)
    app.command()(commands.sky)
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in arguments else result.stdout
