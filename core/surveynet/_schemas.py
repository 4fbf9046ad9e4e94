"""The JSON Schemas of the project file and of the result."""

from typing import Any, Literal

from pydantic import BaseModel, Field, create_model

from surveynet._findings import Finding
from surveynet._observations import Status
from surveynet._project import Project
from surveynet._result import Adjustment, JobSettings, Provenance, Verdict

_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
_Number = float | None
_Text = str | None
_Test = bool | None


def _row(name: str, **columns_by_type: tuple[Any, str]) -> Any:
    fields: dict[str, Any] = {
        column: (kind, ...)
        for kind, columns in columns_by_type.values()
        for column in columns.split()
    }
    return create_model(name, **fields)


def result_schema() -> dict[str, Any]:
    """A run that fails before it has read its input has only the required keys."""
    ellipse = _row("Ellipse", numbers=(float, "major minor azimuth")) | None
    quantity = Literal["angle", "length"]
    rows = {
        "points": _row(
            "Point",
            texts=(str, "name role"),
            parts=(_Text, "plane_role height_role"),
            numbers=(
                _Number,
                "east north height sigma_east sigma_north sigma_height latitude longitude "
                "ellipsoidal_height convergence grid_scale height_scale combined_scale",
            ),
            ellipse=(ellipse, "ellipse"),
            covariance=(list[list[_Number]] | None, "covariance"),
            flags=(bool, "side_shot"),
        ),
        "observations": _row(
            "Observation",
            texts=(str, "kind from to source instrument adjusted_as"),
            optional=(_Text, "backsight derived_by"),
            quantity=(quantity, "quantity"),
            counts=(int, "setup shot count"),
            numbers=(
                _Number,
                "instrument_height target_height length observed reduced sigma residual "
                "redundancy standardized_residual detectable_error coordinate_effect weight",
            ),
            reductions=(dict[str, float], "reductions"),
            attributes=(dict[str, float | str], "attributes"),
            flags=(bool, "suspect"),
            status=(Literal[tuple(status.name.lower() for status in Status)], "status"),
        ),
        "correlations": _row(
            "Correlation", places=(int, "first second"), numbers=(_Number, "coefficient")
        ),
        "lines": _row(
            "Line",
            texts=(str, "from to"),
            numbers=(_Number, "length sigma_height error allowed"),
            ellipse=(ellipse, "ellipse"),
            test=(_Test, "passed"),
        ),
        "vectors": _row(
            "Vector",
            texts=(str, "from to source"),
            solution=(_Text, "solution"),
            numbers=(
                _Number,
                "length ratio reference_variance rms satellites pdop statistic critical_value",
            ),
            test=(_Test, "passed"),
        ),
        "checks": _row(
            "Check",
            texts=(str, "name role"),
            numbers=(_Number, "d_east d_north d_height"),
            test=(bool, "passed"),
        ),
        "closures": _row(
            "Closure",
            texts=(str, "kind"),
            lists=(list[str], "points sources"),
            quantity=(quantity, "quantity"),
            numbers=(_Number, "misclosure tolerance length ratio"),
            test=(bool, "passed"),
        ),
        "proposals": _row(
            "Proposal",
            texts=(str, "kind from to instrument"),
            counts=(int, "count"),
            numbers=(float, "before after"),
        ),
        "residual_series": _row(
            "ResidualSeries",
            texts=(str, "from to label"),
            lists=(list[_Number], "seconds residuals"),
        ),
    }
    required = {
        "format": Literal[1],
        "status": Literal["ok", "failed"],
        "adjustments": list[Adjustment],
        "findings": list[Finding],
    }
    optional = {
        "name": str,
        "job": Literal["process", "check", "read", "plan"],
        "verdict": Verdict,
        "settings": JobSettings,
        "provenance": Provenance,
    }
    for name, row in rows.items():
        (required if name in ("points", ("observations")) else optional)[name] = list[row]  # type: ignore[valid-type]
    fields: dict[str, Any] = {name: (kind, ...) for name, kind in required.items()}
    fields |= {name: (kind, Field(default_factory=lambda: None)) for name, kind in optional.items()}
    model: type[BaseModel] = create_model(
        "Result", __doc__="A surveynet result, in metres and decimal degrees.", **fields
    )
    return _DIALECT | model.model_json_schema()


def project_schema() -> dict[str, Any]:
    """For editors, which read `1` as a number and know nothing of the short forms unless told."""
    schema: dict[str, Any] = _lenient(Project.model_json_schema())
    return _DIALECT | schema


def _lenient(node: Any) -> Any:
    if isinstance(node, list):
        return [_lenient(item) for item in node]
    if not isinstance(node, dict):
        return node
    node = {key: _lenient(value) for key, value in node.items() if key != "default"}
    if "const" in node or "enum" in node:
        words = node.pop("enum", None) or [node.pop("const")]
        return {"enum": [*words, *(int(word) for word in words if word.isdigit())]}
    if node.get("type") in ("string", "number"):
        return node | {"type": ["string", "number", "boolean"]}
    if node.get("type") == "array" and "items" in node:
        return {"anyOf": [node, node["items"]]}
    if node.get("title") in ("Input", "Selection", "Choice", "Plugins"):
        named = [{"type": "object", "maxProperties": 1}] if node["title"] == "Choice" else []
        return {
            "anyOf": [node, {"type": "array" if node["title"] == "Plugins" else "string"}, *named]
        }
    return node
