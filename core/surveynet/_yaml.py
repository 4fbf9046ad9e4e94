"""YAML with every scalar as text, and with the line of every key and item."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from surveynet._findings import InputError
from surveynet._input_file import InputFile

MAXIMUM_DEPTH = 30
MAXIMUM_VALUES = 500_000
MAXIMUM_SIZE = 2**23

Location = tuple[str | int, ...]


@dataclass
class Document:
    """Parsed settings that can point at their own lines."""

    file: str | None
    data: Any = None
    lines: dict[Location, int] = field(default_factory=dict)

    def line(self, location: Location) -> int | None:
        """The line of a value, or of the nearest thing around it."""
        found = location if location in self.lines else self._follow(location)[0]
        while found and found not in self.lines:  # taken from an anchor
            found = found[:-1]
        return self.lines.get(found)

    def written(self, *location: str | int) -> Any:
        """A value as it was typed, or the nearest thing around it."""
        return self._follow(location)[1]

    def _follow(self, location: Location) -> tuple[Location, Any]:
        """How far a location leads, with its keys as typed, and the value there."""
        found: Location = ()
        value = self.data
        for part in location:
            if isinstance(value, dict):
                if isinstance(part, int):  # one item in place of a list of one
                    continue
                typed = (key for key in value if key.lower() == part.lower())
                key = part if part in value else next(typed, None)
                if key is None:
                    break
                found, value = (*found, key), value[key]
            elif isinstance(value, list) and isinstance(part, int) and part < len(value):
                found, value = (*found, part), value[part]
            else:
                break
        return found, value

    def error(self, location: Location, cause: str, remedy: str | None = None) -> InputError:
        """An error at a value, to raise."""
        return InputError(cause, file=self.file, line=self.line(location), remedy=remedy)


def load_yaml(file: InputFile) -> Document:
    """Parse a file. An empty value is None."""
    if len(file.data) > MAXIMUM_SIZE:
        raise file.error(None, "a project file may be 8 MiB at most", "Move lists to data files.")
    builder = _Builder(file)
    # Editors indent with tabs, and word processors leave blanks that do not break.
    text = re.sub(r"(?m)^\t+", lambda tabs: "  " * len(tabs[0]), file.text.replace("\xa0", " "))
    if unprintable := yaml.reader.Reader.NON_PRINTABLE.search(text):
        cause = f"the character {unprintable[0]!a} is not text; the file may be in another encoding"
        raise file.error(text.count("\n", 0, unprintable.start()) + 1, cause, "Save it as UTF-8.")
    events = yaml.parse(text, Loader=getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    try:
        for event in events:
            if isinstance(event, yaml.NodeEvent):
                if builder.document.lines:
                    cause = "a second YAML document starts here"
                    raise file.error(_line(event), cause, "Remove the '---' above it.")
                builder.document.data = builder.value(event, events, ())
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = f"not valid YAML: {getattr(error, 'problem', None) or getattr(error, 'reason', '')}"
        remedy = (
            "Indent with spaces, and close every bracket. Put text that starts with '*', or holds "
            "': ', '#' or a backslash, in single quotes."
        )
        raise file.error(mark.line + 1 if mark else None, cause, remedy) from None
    return builder.document


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 1


class _Builder:
    def __init__(self, file: InputFile) -> None:
        self.document = Document(file.name)
        self._anchors: dict[str | None, tuple[Any, int]] = {}
        self._values = 0

    def value(self, event: Any, events: Iterator[yaml.Event], at: Location) -> Any:
        self.document.lines.setdefault(at, _line(event))
        before = self._values
        self._values += 1
        value: Any
        if len(at) > MAXIMUM_DEPTH:
            cause = f"nested more than {MAXIMUM_DEPTH} levels deep"
            raise self.document.error(at, cause, "Check the brackets.")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                cause = f"'*{event.anchor}' refers to no anchor"
                raise self.document.error(at, cause, "Quote text that starts with '*'.")
            value, size = self._anchors[event.anchor]
            self._values += size
        elif isinstance(event, yaml.ScalarEvent):
            value = event.value if event.value or event.style else None
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(events), yaml.SequenceEndEvent):
                value.append(self.value(item, events, (*at, len(value))))
        else:
            value = self._mapping(events, at)
        if self._values > MAXIMUM_VALUES:
            cause = f"the file holds more than {MAXIMUM_VALUES:,} values"
            raise self.document.error(at, cause, "Check its anchors and aliases.")
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _mapping(self, events: Iterator[yaml.Event], at: Location) -> dict[str, Any]:
        own: dict[str, Any] = {}
        lines = self.document.lines
        while not isinstance(key := next(events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise self.document.error(at, "a key must be plain text", "Check the brackets.")
            name, place = key.value, (*at, key.value)
            first, lines[place] = lines.get(place), _line(key)
            if name in own:
                cause = f"the key '{key.value}' is repeated; it is also on line {first}"
                remedy = f"Keep one '{key.value}:' line, and put the entries of both under it."
                raise self.document.error(place, cause, remedy)
            own[name] = self.value(next(events), events, place)
        inherited = own.pop("<<") if isinstance(own.get("<<"), dict) else {}
        return inherited | own
