"""GNU Gama's local networks (`.gkf`), with the file's own datum and settings."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, ClassVar, Literal

import surveynet
from surveynet import FieldBook, InputFile
from surveynet.units import ANGLES, LENGTHS, parse_dms
from surveynet_plugins.readers._gama_covariance import Member, correlate
from surveynet_plugins.readers._gama_xml import Element, parse

_MILLIMETRE = LENGTHS["mm"]
_COMPASS = {"n": ("north", 1), "s": ("north", -1), "e": ("east", 1), "w": ("east", -1)}
_PLANE, _HEIGHT, _SPACE = ("xy",), ("z",), ("xy", "z")
#: Each element's kind, the attribute of its default precision, and the parts that it needs.
_SIGHTS = {
    "direction": ("direction", "direction-stdev", _PLANE),
    "angle": ("angle", "angle-stdev", _PLANE),
    "azimuth": ("azimuth", "azimuth-stdev", _PLANE),
    "z-angle": ("zenith", "zenith-angle-stdev", _SPACE),
    "distance": ("horizontal_distance", "distance-stdev", _PLANE),
    "s-distance": ("slope_distance", "distance-stdev", _SPACE),
    "dh": ("height_difference", "", _HEIGHT),
}
_CHILDREN = {
    "gama-local": ("network",),
    "gama-xml": ("network",),
    "network": ("description", "parameters", "points-observations"),
    "points-observations": ("point", "obs", "height-differences", "vectors", "coordinates"),
    "obs": (*_SIGHTS, "cov-mat"),
    "height-differences": ("dh", "cov-mat"),
    "vectors": ("vec", "cov-mat"),
    "coordinates": ("point", "cov-mat"),
}
_SIGHT = "from to val stdev from_dh to_dh"
_ATTRIBUTES = {
    **dict.fromkeys(_SIGHTS, _SIGHT),
    "angle": "from bs fs val stdev from_dh bs_dh fs_dh",
    "dh": "from to val stdev dist",
    "vec": "from to dx dy dz from_dh to_dh",
    "network": "axes-xy angles epoch",
    "parameters": "sigma-apr conf-pr tol-abs sigma-act algorithm cov-band language encoding "
    "angular angles update-constrained-coordinates",
    "points-observations": " ".join(default for _, default, _ in _SIGHTS.values()),
    "point": "id x y z fix adj",
    "obs": "from orientation from_dh",
    "cov-mat": "dim band",
}
_VECTOR_KINDS = {"east": "d_east", "north": "d_north", "height": "height_difference"}


class Gama(surveynet.Reader):
    """A network in the XML of GNU Gama's gama-local."""

    name: ClassVar[str] = "gama"

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        """XML with Gama's root element."""
        root = re.search(r"<(?:\w{1,20}:)?gama-(?:local|xml)[\s>]", file.head)
        return bool(root) and file.head.lstrip().startswith("<")

    def read(self, file: InputFile, book: FieldBook) -> None:
        """Read the file's one network."""
        root = parse(file)
        if root.tag not in ("gama-local", "gama-xml"):
            raise root.error(f"the root is <{root.tag}>, not <gama-local>", "Name a .gkf file.")
        _check_markup(root, book, set())
        if len(root.children) != 1:
            raise root.error("the file must hold one <network>", "Put each in its own file.")
        _Network(root.children[0], book).read()


def _check_markup(element: Element, book: FieldBook, noted: set[tuple[str, str]]) -> None:
    allowed = _CHILDREN.get(element.tag, ())
    for child in element.children:
        if child.tag not in allowed:
            remedy = f"It may hold: {', '.join(allowed) or 'no elements'}."
            raise child.error(f"<{child.tag}> cannot stand in <{element.tag}>", remedy)
        known = [*_ATTRIBUTES.get(child.tag, "").split(), "extern"]
        for name in child.attributes:
            if name not in known and (child.tag, name) not in noted:
                noted.add((child.tag, name))
                book.note(
                    "unknown-attribute",
                    f"the attribute '{name}' of <{child.tag}> is not used",
                    severity="warning",
                    line=child.line,
                    suggestion=f"These are read: {', '.join(known)}.",
                )
        _check_markup(child, book, noted)


def _within(element: Element, tag: str) -> Iterator[Element]:
    return (child for child in element.children if child.tag == tag)


@dataclass
class _Point:
    line: int
    coordinates: dict[str, float] = field(default_factory=dict)
    #: By part, "xy" or "z". A part that is not here takes no part in the adjustment.
    roles: dict[str, Literal["fixed", "datum"] | None] = field(default_factory=dict)


class _Network:
    """Turns one `<network>` to east, north and clockwise angles."""

    def __init__(self, network: Element, book: FieldBook) -> None:
        self._network, self._book = network, book
        axes = network.choice("axes-xy", "ne", "sw", "es", "wn", "en", "nw", "se", "ws")
        self._axes = {"x": _COMPASS[axes[0]], "y": _COMPASS[axes[1]], "z": ("height", 1)}
        self._clockwise = network.choice("angles", "left-handed", "right-handed") == "left-handed"
        none = Element(network.file, network.line, "parameters", {})
        self._parameters = [none, *_within(network, "parameters")][-1]
        self._points: dict[str, _Point] = {}
        self._parts: set[str] = set()
        self._angle_units: list[str] = []
        #: The points that disable observations, each with the first such line.
        self._idle: dict[str, int] = {}

    def read(self) -> None:
        sections = list(_within(self._network, "points-observations"))
        for section in sections:
            for point in _within(section, "point"):
                self._declare(point, observed=False)
        for section in sections:
            for group in _within(section, "coordinates"):
                for point in _within(group, "point"):
                    self._declare(point, observed=True)
        for name, declared in self._points.items():
            self._add_point(name, declared)
        for section in sections:
            for group in section.children:
                if group.tag != "point":
                    self._add_group(group, section)
        if self._idle:
            self._book.note(
                "not-adjusted",
                "observations are disabled where a point has neither 'fix' nor 'adj' for the "
                f"coordinates that they need: {', '.join(list(self._idle)[:20])}",
                severity="warning",
                line=min(self._idle.values()),
                points=list(self._idle),
                suggestion="Give each a <point> with 'fix' or 'adj' to use them.",
            )
        self._suggest()

    def _turned(self, element: Element, prefix: str = "") -> dict[str, float]:
        """The element's x, y and z, in that order, as east, north and height."""
        return {
            axis: sign * element.number(prefix + letter)
            for letter, (axis, sign) in self._axes.items()
            if prefix or element.attributes.get(letter)
        }

    def _declare(self, element: Element, *, observed: bool) -> None:
        name = element.required("id")
        point = self._points.setdefault(name, _Point(element.line))
        given = self._turned(element)
        if ("east" in given) != ("north" in given):
            raise element.error(f"point {name} has only one of x and y", "Give both, or neither.")
        point.coordinates = given | point.coordinates if observed else point.coordinates | given
        for key in ("adj", "fix"):
            letters = element.attributes.get(key, "")
            match = re.fullmatch(r"(xy|XY)?([zZ])?", letters)
            if not match:
                remedy = "Use xy, z or xyz, with capitals for a datum."
                raise element.error(f"'{key}' cannot be '{letters[:40]}'", remedy)
            for part in filter(None, match.groups()):
                if key == "fix":
                    point.roles[part.lower()] = "fixed"
                elif point.roles.get(part.lower()) != "fixed":
                    point.roles[part.lower()] = "datum" if part.isupper() else None

    def _add_point(self, name: str, point: _Point) -> None:
        for part, axis in (("xy", "east"), ("z", "height")):
            if point.roles.get(part) == "fixed" and axis not in point.coordinates:
                del point.roles[part]
                self._book.note(
                    "not-adjusted",
                    f"point {name} is fixed in {part} but has no {part}, so that takes no part",
                    severity="warning",
                    line=point.line,
                    points=[name],
                    suggestion="Give the coordinates, or use 'adj'.",
                )
        self._book.add_point(
            name,
            line=point.line,
            east=point.coordinates.get("east"),
            north=point.coordinates.get("north"),
            height=point.coordinates.get("height"),
            plane_role=point.roles.get("xy"),
            height_role=point.roles.get("z"),
        )

    def _is_disabled(self, element: Element, names: list[str], parts: tuple[str, ...]) -> bool:
        idle = [
            name
            for name in names
            if name not in self._points or not set(parts) <= set(self._points[name].roles)
        ]
        for name in idle:
            self._idle.setdefault(name, element.line)
        if not idle:
            self._parts.update(parts)
        return bool(idle)

    def _add_group(self, group: Element, section: Element) -> None:
        members: list[Member] = []
        setup = self._book.new_setup() if group.tag == "obs" else None
        for element in group.children:
            if element.tag == "vec":
                members += self._add_vector(element)
            elif element.tag == "point":
                members += self._add_components(
                    element, [element.required("id")] * 2, self._turned(element), {}
                )
            elif element.tag != "cov-mat":
                members.append(self._add_sight(element, group, section, setup))
        matrices = list(_within(group, "cov-mat"))
        if len(matrices) > 1:
            raise matrices[1].error(f"<{group.tag}> has two <cov-mat>", "Give one for the group.")
        if matrices:
            correlate(self._book, matrices[0], members)

    def _add_vector(self, element: Element) -> list[Member]:
        ends = [element.required("from"), element.required("to")]
        if element.optional("from_dh") or element.optional("to_dh"):
            self._book.note(
                "heights-not-applied",
                "from_dh and to_dh are not applied to a vector, which runs from mark to mark",
                severity="warning",
                line=element.line,
            )
        return self._add_components(element, ends, self._turned(element, "d"), _VECTOR_KINDS)

    def _add_components(
        self, element: Element, ends: list[str], given: dict[str, float], kinds: Mapping[str, str]
    ) -> list[Member]:
        """A vector or observed coordinates: one shot, unless only a part of it is disabled."""
        shots: dict[bool, dict[str, Any]] = {}
        for axis, value in given.items():
            disabled = self._is_disabled(element, ends, _HEIGHT if axis == "height" else _PLANE)
            shots.setdefault(disabled, {})[kinds.get(axis, axis)] = value
        rows: dict[str, int] = {}
        for disabled, values in shots.items():
            rows |= self._book.add_shot(*ends, line=element.line, disabled=disabled, **values)
        signs = dict(self._axes.values())
        return [Member(rows[kinds.get(axis, axis)], signs[axis] * _MILLIMETRE) for axis in given]

    def _add_sight(
        self, element: Element, group: Element, section: Element, setup: int | None
    ) -> Member:
        kind, default, parts = _SIGHTS[element.tag]
        station = element.attributes.get("from") or group.attributes.get("from")
        station = station or element.required("from")
        if kind == "direction" and station != group.required("from"):
            remedy = "Give each station its own <obs>."
            raise element.error("the direction is not from the station of its <obs>", remedy)
        target = element.required("fs" if kind == "angle" else "to")
        backsight = element.required("bs") if kind == "angle" else None
        details: dict[str, Any] = {}
        deviation = element.optional("stdev")
        if kind == "height_difference":
            value, factor = element.number("val"), _MILLIMETRE
            if (kilometres := element.optional("dist")) is not None:
                if kilometres < 0:
                    raise element.error("'dist' is negative")
                details["attributes"] = {"length": kilometres * 1000}
                if deviation is None:
                    deviation = (self._parameters.optional("sigma-apr") or 10) * kilometres**0.5
        elif default == "distance-stdev":
            value, factor = element.number("val"), _MILLIMETRE
            if value <= 0:
                raise element.error("the distance is not above zero")
            deviation = _distance_deviation(section, value) if deviation is None else deviation
        else:
            value, factor = self._angle(element)
            deviation = section.optional(default) if deviation is None else deviation
        if parts == _SPACE:
            details["instrument_height"] = element.optional("from_dh", group.optional("from_dh"))
            details["target_height"] = element.optional("to_dh")
        names = [name for name in (station, target, backsight) if name]
        rows = self._book.add_shot(
            station,
            target,
            line=element.line,
            setup=setup,
            backsight=backsight,
            sigmas={kind: None if deviation is None else deviation * abs(factor)},
            disabled=self._is_disabled(element, names, parts),
            **{**details, kind: value},
        )
        return Member(rows[kind], factor)

    def _angle(self, element: Element) -> tuple[float, float]:
        """Clockwise radians in face one, and the signed unit of its standard deviation."""
        text = element.required("val")
        sexagesimal = re.fullmatch(r"[+-]?[0-9]+-[0-9]+-[0-9.]+", text)
        self._angle_units.append("dms" if sexagesimal else "gon")
        try:
            value = parse_dms(text) if sexagesimal else element.number("val") * ANGLES["gon"]
        except ValueError as error:
            raise element.error(str(error)) from None
        unit = ANGLES["arcsec" if sexagesimal else "cc"]
        if element.tag == "z-angle":
            if not 0 <= value <= math.tau:
                raise element.error("the zenith angle is outside 0 to 400 gon")
            sign = -1 if value > math.pi else 1
        else:
            sign = 1 if self._clockwise else -1
        return sign * value % math.tau, sign * unit

    def _suggest(self) -> None:
        parameters = self._parameters
        confidence = parameters.optional("conf-pr", 0.95)
        if not confidence or not 0 < confidence < 1:
            raise parameters.error("'conf-pr' is not between 0 and 1")
        text = "".join(
            part for element in _within(self._network, "description") for part in element.texts
        )
        title = " ".join(text.strip().partition("\n")[0].split())[:80]
        self._book.suggest(
            name=title or PurePath(self._network.file.name).stem,
            reductions=[],
            units={"angle": next(iter(self._angle_units), "gon"), "length": "m"},
            adjustment={
                "precision": parameters.choice("sigma-act", "aposteriori", "apriori"),
                "confidence": confidence,
                "dimension": "3" if len(self._parts) == 2 else "1" if "z" in self._parts else "2",
            },
        )


def _distance_deviation(section: Element, metres: float) -> float | None:
    """a + b·km^c in mm, from `distance-stdev="a b c"`."""
    terms = section.numbers(section.attributes.get("distance-stdev", ""), "'distance-stdev'")
    if not terms:
        return None
    constant, factor, power, *rest = terms + [0.0, 0.0, 1.0][len(terms) :]
    if rest or not 0 <= power <= 10:
        raise section.error("'distance-stdev' is not 'a b c' for a + b·km^c")
    return constant + factor * math.pow(metres / 1000, power)


@surveynet.hookimpl
def survey_readers() -> list[type[surveynet.Reader]]:
    """The reader of `.gkf` files."""
    return [Gama]
