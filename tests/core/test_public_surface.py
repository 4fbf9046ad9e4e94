"""What every later release must keep.

Add a line to public_surface.txt for each new name. Removing or changing one breaks users, except
that a signature may gain a parameter with a default.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import pytest
import typer
from pydantic import BaseModel

import surveynet
from support import DATA, assert_same_points, survey
from surveynet import testing, units
from surveynet._cli import build
from surveynet._contracts import Hooks

SAVED = DATA / "format-1"


def signature(function):
    parameters = [
        p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(parameters))


def members(cls):
    own = {
        name
        for base in cls.__mro__
        if base.__module__.startswith("surveynet")
        for name in (*vars(base), *inspect.get_annotations(base))
    }
    for name in sorted(name for name in own if not name.startswith(("_", "model_"))):
        member = getattr(cls, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        yield f".{name}{signature(member) if is_method else ''}"
    if not issubclass(cls, BaseModel) and "__init__" in vars(cls):
        yield signature(cls)


def python_names():
    for module in (surveynet, units, testing):
        for name in module.__all__:
            item = getattr(module, name)
            parts = (
                members(item)
                if inspect.isclass(item)
                else [signature(item) if inspect.isfunction(item) else ""]
            )
            yield from (f"{module.__name__}.{name}{part}" for part in parts)
    yield from (
        f"hook {name}{signature(hook)}"
        for name, hook in vars(Hooks).items()
        if name.startswith("survey_")
    )


def commands():
    for name, command in typer.main.get_command(build()).commands.items():
        yield " ".join(
            [
                "survey",
                name,
                *(p.name.upper() for p in command.params if p.param_type_name == "argument"),
            ]
        )
        yield from (
            f"survey {name} {flag}"
            for p in command.params
            if p.param_type_name == "option"
            for flag in p.opts
        )


def keys(node, definitions, path):
    if "$ref" in node:
        node = definitions[node["$ref"].rpartition("/")[2]]
    for name, child in node.get("properties", {}).items():
        yield f"{path}.{name}"
        yield from keys(child, definitions, f"{path}.{name}")
    for child in (*node.get("anyOf", ()), node.get("items"), node.get("additionalProperties")):
        if isinstance(child, dict):
            yield from keys(child, definitions, path)


def surface():
    lines = {*python_names(), *commands()}
    for name in ("project", "result"):
        schema = survey("schema", name).json
        lines.update(keys(schema, schema["$defs"], name))
    for plugin in survey("plugins", "--json").json["plugins"]:
        if plugin["origin"] == "surveynet":
            title = f"{plugin['kind']} {plugin['name']}"
            lines.update([title, *(f"{title} {option['name']}" for option in plugin["options"])])
    return sorted(lines)


def test_the_public_surface_is_as_pinned():
    assert (
        surface() == Path(__file__).with_name("public_surface.txt").read_text("utf-8").splitlines()
    )


def test_a_format_1_result_opens_whole():
    result = surveynet.Result.load(SAVED / "result.json")

    def within(saved, opened):
        if isinstance(saved, dict):
            return all(within(value, opened[key]) for key, value in saved.items())
        if isinstance(saved, list):
            return all(within(*pair) for pair in zip(saved, opened, strict=True))
        return saved == opened

    assert within(json.loads((SAVED / "result.json").read_bytes()), result.to_dict())
    assert dataclasses.is_dataclass(result.adjustments[0].global_test)


def test_a_format_1_project_gives_its_saved_result():
    saved, result = (
        surveynet.Result.load(SAVED / "result.json"),
        surveynet.process(SAVED / "project.yaml"),
    )
    assert_same_points(result, saved, 1e-5)
    assert result.adjustments[0].sigma0 == pytest.approx(saved.adjustments[0].sigma0, rel=1e-4)
    assert survey("compare", SAVED / "result.json", SAVED / "project.yaml", "--json").json[
        "stable_points"
    ]
