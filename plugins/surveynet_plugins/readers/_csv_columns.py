"""What the headings of a CSV file mean."""

import difflib
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from surveynet.units import ANGLES, LENGTHS

GRID = ("east", "north", "height")
GEOGRAPHIC = ("latitude", "longitude", "ellipsoidal_height")
COVARIANCES = ("cxx", "cxy", "cxz", "cyy", "cyz", "czz")
POINT_COLUMNS = ("point", *GRID, *GEOGRAPHIC, *(f"sigma_{axis}" for axis in GRID))
IGNORED = "ignore"

#: Each unit as a factor and an offset towards hPa, °C and %.
WEATHER = {
    "pressure": {
        "hpa": (1.0, 0.0),
        "mbar": (1.0, 0.0),
        "mb": (1.0, 0.0),
        "kpa": (10.0, 0.0),
        "pa": (0.01, 0.0),
        "mmhg": (1.33322387415, 0.0),
        "torr": (1013.25 / 760, 0.0),
        "inhg": (33.8638864034, 0.0),
    },
    "temperature": {"c": (1.0, 0.0), "f": (5 / 9, -160 / 9), "k": (1.0, -273.15)},
    "humidity": {"%": (1.0, 0.0)},
}


def _synonyms(**words: str) -> dict[str, str]:
    return {word: name for name, listed in words.items() for word in listed.split()}


_UNITS = _synonyms(
    m="metre metres meter meters",
    ft="feet foot ift",
    gon="grad grads gons",
    deg="° º degree degrees",
    dms="d-m-s d.ms dd.mmss ddd.mmss °'\"",
    arcsec="\" ″ '' sec",
    c="°c ºc degc celsius ℃",
    f="°f ºf degf fahrenheit",
    **{"us-ft": "usft ftus us_ft sft ussurveyfoot ussurveyfeet"},
)
_SUFFIXES = {*LENGTHS, *ANGLES, "dms", "usft", "hpa", "mbar", "mmhg", "inhg", "c"}
_POINT_WORDS = _synonyms(
    point="pt pnt pointid pointname pointno pointnumber ptid ptno",
    east="e easting eastings",
    north="n northing northings",
    height="h z elevation elev rl reducedlevel orthometricheight",
    latitude="lat",
    longitude="lon long",
    ellipsoidal_height="ellipsoidheight ellheight",
)
#: These head the point names only where nothing better does.
_WEAK_POINT_WORDS = ("name", "station", "mark", "id", "no", "number", "nr", "p")
_OBSERVATION_WORDS = _synonyms(
    to="target topoint tostation foresight",
    direction="hz horizontaldirection",
    zenith="zenithangle za",
    slope_distance="sd",
    horizontal_distance="hd",
    height_difference="dh",
    d_east="de",
    d_north="dn",
    backsight="bs",
    instrument_height="hi ih heightofinstrument instheight",
    target_height="ht th hr prismheight reflectorheight rodheight heightoftarget",
    temperature="temp",
    **{"from": "station at frompoint fromstation"},
)
_LETTERS = {"P": "point", "N": "north", "E": "east", "Z": "height", "H": "height", "D": "code"}
#: A cell with more words is prose.
_MOST_WORDS = 10
_BRACKETED = re.compile(r"(.*?)[\[(]([^\[\]()]*)[\])]\s*", re.DOTALL)


@dataclass(frozen=True)
class Column:
    """A column's place in the row, its heading as typed, and what that says."""

    place: int
    heading: str
    name: str
    unit: str | None


def squeeze(word: str) -> str:
    """A heading without case, blanks and punctuation."""
    return re.sub(r"[\W_]+", "", word.casefold())


def listed_headings(text: str) -> list[str]:
    """The headings that `PNEZD` or `point, east, north` stands for."""
    if text.isalpha() and set(text.upper()) <= set(_LETTERS):
        return [_LETTERS[letter] for letter in text.upper()]
    return [word.strip() for word in text.split(",")]


def name_columns(headings: Sequence[str], known: Iterable[str] = ()) -> list[Column]:
    """Each heading's meaning. `known` lists the columns that observations may have."""
    words = {**_OBSERVATION_WORDS, **{squeeze(name): name for name in ("from", "to", *known)}}
    columns = [_column(place, heading, words) for place, heading in enumerate(headings)]
    if holds_observations(columns):
        return columns
    words = {**_POINT_WORDS, **{squeeze(name): name for name in POINT_COLUMNS}}
    columns = [_column(place, heading, words) for place, heading in enumerate(headings)]
    names = [column.name for column in columns]
    if "point" not in names and (weak := [word for word in _WEAK_POINT_WORDS if word in names]):
        place = names.index(weak[0])
        columns[place] = replace(columns[place], name="point")
    return columns


def holds_observations(columns: Iterable[Column]) -> bool:
    """Whether these are the columns of observations."""
    return {"from", "to"} <= {column.name for column in columns}


def is_header(headings: Sequence[str]) -> bool:
    """Whether a row heads points or observations, if only ambiguously."""
    if any(len(heading.split()) > _MOST_WORDS for heading in headings):
        return False
    names = {column.name for column in name_columns(headings)}
    if {"from", "to"} <= names:
        return True
    if "point" in names and names & {*GRID, *GEOGRAPHIC}:
        return True
    return len(headings) > 2 and ({"x", "y"} <= names or {"east", "north"} <= names)


def near_miss(name: str, known: Collection[str]) -> str | None:
    """The known column that an unknown one may be meant for."""
    close = difflib.get_close_matches(name, known, n=1, cutoff=0.8)
    longer = [word for word in known if len(name) > 3 and word.startswith(name)]
    return next(iter(close + longer), None)


def _column(place: int, heading: str, words: dict[str, str]) -> Column:
    heading = heading.strip()
    label, unit = heading[:200], None
    if match := _BRACKETED.fullmatch(label):
        label, unit = match[1], "".join(match[2].lower().split()) or None
    parts = re.findall(r"[^\W_]+", label.casefold())
    name = _meaning("".join(parts), words)
    suffixed = name is None and unit is None and len(parts) > 1 and parts[-1] in _SUFFIXES
    if suffixed and (name := _meaning("".join(parts[:-1]), words)):
        unit = parts[-1]
    return Column(place, heading, name or "_".join(parts), unit and _UNITS.get(unit, unit))


def _meaning(word: str, words: dict[str, str]) -> str | None:
    if word not in words and word.startswith("sigma") and word[5:] in words:
        return f"sigma_{words[word[5:]]}"
    return words.get(word)
