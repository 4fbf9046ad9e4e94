"""Two simulated epochs of one network, between which some points move."""

import numpy as np

import surveynet
from simulation import POLAR, SPATIAL, Site, both_ways, mesh

KINDS = [POLAR, POLAR, SPATIAL, ("height_difference",)]


def two_epochs(folder, seed, movers=None, control="datum"):
    """Two projects and the true displacements: up to a quarter move, by 8 to 16 sigma."""
    rng, kinds = np.random.default_rng(seed), KINDS[seed % 4]
    truth, lines, corners = mesh(4 + seed % 3, seed=seed, relief=40)
    count = rng.integers(1, len(truth) // 4 + 1) if movers is None else movers
    moved = (
        np.append(corners[:1], rng.permutation(np.arange(1, len(truth))))[:count]
        if seed % 2
        else rng.permutation(len(truth))[:count]
    )
    settings = (
        {"fixed": corners}
        if control == "fixed"
        else {"roles": f"datum: [{', '.join(f'P{c}' for c in corners)}]"}
    )

    def epoch(name, shifts):
        site = Site(truth + shifts, seed=rng.integers(2**31))
        tables = [site.observe(both_ways(lines), *kinds)]
        site.truth = truth  # the listing is the old one
        return site.write(folder / name, tables, rough=0, **settings)

    old, shifts = epoch("old", 0), np.zeros(truth.shape)
    points = surveynet.process(old).points
    sigma = 2**0.5 * np.nanmax(
        points["sigma_height"] if len(kinds) == 1 else points["ellipse_major"]
    )
    size = sigma * rng.uniform(8, 16, count) * np.exp(1j * rng.uniform(0, 7, count))
    shifts[moved] = (
        np.c_[0 * size.real, 0 * size.real, np.abs(size) * np.sign(size.real)]
        if len(kinds) == 1
        else np.c_[size.real, size.imag, 0 * size.real]
    )
    return old, epoch("new", shifts), shifts
