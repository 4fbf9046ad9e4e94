"""Ways to look at the shots that were read."""

import math


def degrees(whole, minutes, seconds):
    return whole + minutes / 60 + seconds / 3600


def shot_to(result, target=None, station=None, line=None):
    """The first such shot: its first row's columns, and each kind's value."""
    table = list(result.observations)
    first = next(
        row
        for row in table
        if target in (None, row["to"])
        and station in (None, row["from"])
        and line in (None, row["line"])
    )
    return first | {row["kind"]: row["observed"] for row in table if row["shot"] == first["shot"]}


def polar(shot):
    """East, north and up from mark to mark, with the circle's zero as north."""
    direction = math.radians(shot["direction"])
    if "zenith" in shot:
        zenith = math.radians(shot["zenith"])
        slope = shot.get("slope_distance") or shot["horizontal_distance"] / abs(math.sin(zenith))
        across = slope * math.sin(zenith)
        up = slope * math.cos(zenith) + shot["instrument_height"] - shot["target_height"]
    else:
        across, up = shot["horizontal_distance"], shot["height_difference"]
    return across * math.sin(direction), across * math.cos(direction), up
