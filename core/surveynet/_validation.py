"""Pydantic's validation errors, put in the user's terms."""

from collections.abc import Iterable
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from surveynet._findings import nearest
from surveynet._yaml import Document, Location

_Model = TypeVar("_Model", bound=BaseModel)

_EXPECTED = {
    "model_type": "keys and values, such as {key: value}",
    "dict_type": "keys and values, such as {key: value}",
    "string_type": "one piece of text",
    "tuple_type": "a list, such as [a, b]",
    "float_parsing": "a number",
    "int_parsing": "a whole number",
    "bool_parsing": "true or false",
}


def validate(
    model: type[_Model], data: Any, document: Document, at: Location = (), also: Iterable[str] = ()
) -> _Model:
    """Validate `data`, which stands `at` a place in `document` beside the keys `also`."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        # A misspelt key also leaves the right one missing: tell the misspelling.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    inner: Location = tuple(error["loc"])
    location = (*at, *inner)
    key = next((part for part in reversed(location) if isinstance(part, str)), "the file")
    if error["type"] == "extra_forbidden":
        keys = [*_keys_at(model, inner[:-1]), *also]
        raise document.error(location, f"unknown key '{key}'", nearest(key, keys))
    if error["type"] == "missing":
        raise document.error(location, f"the key '{key}' is missing", "Add it.")
    if error["type"] == "value_error":
        cause, _, remedy = str(error["ctx"]["error"]).partition("; ")
        remedy = f"{remedy[0].upper()}{remedy[1:]}." if remedy else "Correct the value."
        raise document.error(location, f"{key}: {cause}", remedy)
    given = "nothing" if error["input"] is None else f"'{str(error['input'])[:60]}'"
    wanted = _EXPECTED.get(error["type"])
    remedy = f"Give {wanted}." if wanted else error["msg"].replace("Input should", "It must") + "."
    raise document.error(location, f"{key} cannot be {given}", remedy)


def _keys_at(model: type[BaseModel], location: Location) -> list[str]:
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    for index, part in enumerate(location):
        if part in fields and (inner := _model_in(fields[str(part)].annotation)):
            rest = location[index + 1 :]
            # The key of a mapping, such as an instrument's name, is no field.
            return _keys_at(inner, rest[1:] if get_args(fields[str(part)].annotation) else rest)
    return list(fields)


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
