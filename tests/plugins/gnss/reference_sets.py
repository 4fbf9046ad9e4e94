"""The real RINEX sets, for tests and benchmarks. They are read in place."""

import json
import os
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from surveynet import InputFile
from surveynet_plugins.gnss.antennas import Antex
from surveynet_plugins.gnss.baseline import Options, compute_baseline
from surveynet_plugins.gnss.earth import Place
from surveynet_plugins.gnss.files import RinexFile
from surveynet_plugins.gnss.navigation import read_navigation
from surveynet_plugins.gnss.observations import read_observations
from surveynet_plugins.gnss.stations import locate

ANTEX = "antex/igs08_1719.atx.gz"


def folder():
    return Path(os.environ["SURVEY_REFERENCE_DATA"]) / "rinex"


@cache
def reference(site):
    return json.loads((folder() / site / "reference.json").read_text(encoding="utf-8"))


@cache
def navigation(site):
    paths = [folder() / site / name for name in reference(site)["navigation"]]
    return read_navigation([RinexFile.open(InputFile(path)) for path in paths])


def observation_path(site, station):
    return folder() / site / reference(site)["stations"][station]["file"]


@cache
def occupation(site, station):
    (only,) = read_observations(RinexFile.open(InputFile(observation_path(site, station))), [])
    return only


@cache
def antex():
    return Antex(InputFile(folder() / ANTEX))


@dataclass(frozen=True)
class Line:
    site: str
    base: str
    rover: str
    models: bool = False

    def __str__(self):
        return f"{self.base}-{self.rover}" + (" with ANTEX" if self.models else "")

    def rtklib(self, frequencies):
        """RTKLIB's solution; the L1 one where the receivers have no more."""
        solutions = {
            own["variant"]: own
            for own in reference(self.site)["solutions"]
            if (own["base"], own["rover"]) == (self.base, self.rover)
        }
        suffix = " with antenna model" if self.models else ""
        single = solutions["GPS L1" + suffix]
        return single if frequencies == "l1" else solutions.get("GPS L1+L2" + suffix, single)

    @cached_property
    def axes(self):
        return Place.geocentric(np.array(self.rtklib("l1")["base_ecef_m"])).axes

    def solve(self, frequencies, start=-np.inf, end=np.inf):
        base = occupation(self.site, self.base).between(start, end)
        base = replace(base, known_position=tuple(self.rtklib("l1")["base_ecef_m"]))
        rover = occupation(self.site, self.rover).between(start, end)
        orbits, models = navigation(self.site), antex() if self.models else None
        ends = [locate(own, orbits, models, []) for own in (base, rover)]
        return compute_baseline(*ends, orbits, Options(frequencies))

    def apart(self, vector, other):
        """The distance in the plane, and the difference in height."""
        east, north, up = self.axes @ (np.array(vector) - other)
        return float(np.hypot(east, north)), float(up)

    def window_starts(self, minutes):
        whole = full_solution(self, "dual")
        return np.arange(whole.start - 0.3, whole.end + 31 - minutes * 60, minutes * 60)

    def window(self, frequencies, start, minutes):
        return self.solve(frequencies, start, start + minutes * 60)

    def scatter_over_sigma(self, solutions):
        """East, north and up."""
        vectors = np.array([own.vector for own in solutions]) @ self.axes.T
        variances = [
            np.diag(self.axes @ np.array(own.covariance) @ self.axes.T) for own in solutions
        ]
        return vectors.std(axis=0, ddof=1) / np.sqrt(np.mean(variances, axis=0))


@cache
def full_solution(line, frequencies):
    return line.solve(frequencies)


GEONET = Line("geonet-2005", "3040", "0759")
WETTZELL = Line("wettzell-2020", "WTZR", "WTZZ")
HERSTMONCEUX = Line("herstmonceux-2018", "HERS", "HERT")
HERSTMONCEUX_MODELLED = replace(HERSTMONCEUX, models=True)
CAMPUS = Line("barcelona-2010", "UPC1", "UPC2")
BARCELONA = [
    Line("barcelona-2010", *ends)
    for ends in (("GARR", "UPC1"), ("GARR", "UPC2"), ("UPC1", "MATA"), ("UPC2", "MATA"))
]
GALWAY = [
    Line("galway-2018", *ends) for ends in (("GLW1", "BASE"), ("GLW1", "ROVER"), ("BASE", "ROVER"))
]
LONGEST = Line("barcelona-2010", "GARR", "MATA")
DELFT = Line("delft-2021", "DELF", "ZEGV")
SHORT_LINES = [GEONET, WETTZELL, HERSTMONCEUX_MODELLED, CAMPUS]
ALL_LINES = [*GALWAY, *SHORT_LINES, HERSTMONCEUX, *BARCELONA, DELFT, LONGEST]
