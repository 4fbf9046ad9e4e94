"""`survey plugins`."""

import inspect
import textwrap
from collections.abc import Mapping
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from surveynet._findings import Finding
from surveynet._input_file import InputFile
from surveynet._loading import open_registry
from surveynet._project import Project
from surveynet._registry import Registered, Registry
from surveynet._validation import validate
from surveynet._yaml import load_yaml

_KINDS = ("reader", "reduction", "model", "reporter")


def describe_plugins(project: Path | None) -> dict[str, Any]:
    """The JSON document."""
    if project is None:
        registry = Registry()
    else:
        document = load_yaml(InputFile(project, str(project)))
        registry = open_registry(
            validate(Project, document.data, document), document, project.parent
        )[0]
    entries = sorted(
        registry.registered, key=lambda entry: (_KINDS.index(entry.kind), entry.plugin.name)
    )
    problems = [f"The plugin {name} {fault}." for name, fault in registry.broken.items()]
    for first, second in pairwise(entries):
        if (first.kind, first.plugin.name) == (second.kind, second.plugin.name):
            problems.append(
                f"The {first.kind} name '{first.plugin.name}' is claimed by both {first.origin} "
                f"and {second.origin}."
            )
    findings = [asdict(Finding("plugin-error", "warning", text)) for text in problems]
    return {
        "format": 1,
        "status": "ok",
        "plugins": [_describe(entry) for entry in entries],
        "findings": findings,
    }


def _describe(entry: Registered) -> dict[str, Any]:
    options = [
        {
            "name": field.alias or name,
            "description": field.description,
            "required": field.is_required(),
            "default": None
            if field.is_required()
            else to_jsonable_python(field.get_default(call_default_factory=True), fallback=str),
        }
        for name, field in entry.plugin.model_fields.items()
    ]
    summary = inspect.cleandoc(entry.plugin.__doc__ or "").partition("\n")[0]
    return {
        "kind": entry.kind,
        "name": entry.plugin.name,
        "origin": entry.origin,
        "version": entry.version,
        "summary": summary,
        "options": options,
    }


def print_plugins(document: Mapping[str, Any]) -> None:
    """The same as text."""
    for kind in _KINDS:
        print(f"{kind.capitalize()}s")
        for plugin in (plugin for plugin in document["plugins"] if plugin["kind"] == kind):
            print(
                f"  {plugin['name']}  "
                f"({' '.join(filter(None, [plugin['origin'], plugin['version']]))})"
            )
            lines = [
                plugin["summary"],
                *(
                    f"{option['name']}: {option['description'] or option['default']}"
                    for option in plugin["options"]
                ),
            ]
            for place, line in enumerate(lines):
                if line:
                    print(
                        textwrap.fill(
                            line,
                            80,
                            initial_indent="    - " if place else "    ",
                            subsequent_indent="      ",
                        )
                    )
        print()
    for finding in document["findings"]:
        print(textwrap.fill(f"Warning: {finding['message']}", 80))
