"""An instrument's precisions and constants, as the project file states them."""

import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)

from surveynet.units import ANGLES, LENGTHS, Length, parse_quantity

_PPM = {"ppm": 1e-6, "mm/km": 1e-6}
_TEXT = WithJsonSchema({"type": "string"})
_PER_ROOT = re.compile(r"\s*[/*]\s*(?:sqrt\s*\(\s*km\s*\)|√\s*km)$")


class Settings(BaseModel):
    """Validated, frozen settings, in which an unknown key is an error."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", defer_build=True, allow_inf_nan=False, populate_by_name=True
    )

    @model_validator(mode="before")
    @classmethod
    def _in_any_case(cls, data: Any) -> Any:
        return in_any_case(cls, data) if isinstance(data, dict) else data


def in_any_case(model: type[BaseModel], data: dict[str, Any]) -> dict[str, Any]:
    """`data` with the model's own keys, and the words that they choose among, as it spells them.

    Names are left as typed, which is why this is not done when the file is parsed.
    """
    fields = {(field.alias or name): field for name, field in model.model_fields.items()}
    keys, settled = {key.lower(): key for key in fields}, {}
    for typed, value in data.items():
        key = typed if typed in fields else keys.get(typed.lower(), typed)
        if key in settled:
            raise ValueError(f"the key '{key}' is repeated in another letter case; keep one")
        words = {w.lower(): w for w in _words_of(fields[key].annotation)} if key in fields else {}
        settled[key] = words.get(value.lower(), value) if isinstance(value, str) else value
    return settled


def _words_of(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return [word for word in get_args(annotation) if isinstance(word, str)]
    return [word for inner in get_args(annotation) for word in _words_of(inner)]


@dataclass(frozen=True)
class Precision:
    """A standard deviation: a constant (m or rad), a share of the length, and m per √km."""

    constant: float = 0.0
    per_length: float = 0.0
    per_root_kilometre: float = 0.0
    is_angle: bool = False


def parse_length_precision(text: object) -> Precision:
    """From `3 mm + 2 ppm` or `1 mm/sqrt(km)`."""
    terms: dict[str, float] = {}
    for term in (part.strip() for part in re.split(r"(?<![0-9][eE])\+", str(text))):
        if _PER_ROOT.search(term):
            name, size = "per_root_kilometre", parse_quantity(_PER_ROOT.sub("", term), LENGTHS)
        elif term.lower().endswith(tuple(_PPM)):
            name, size = "per_length", parse_quantity(term, _PPM)
        else:
            name, size = "constant", parse_quantity(term, LENGTHS)
        if name in terms or size < 0:
            raise ValueError(f"'{text}' is not a precision such as '3 mm + 2 ppm'")
        terms[name] = size
    if not any(terms.values()):
        raise ValueError("a precision must be above zero")
    return Precision(
        terms.get("constant", 0), terms.get("per_length", 0), terms.get("per_root_kilometre", 0)
    )


def _angle_precision(text: object) -> Precision:
    if (size := parse_quantity(str(text), ANGLES)) <= 0:
        raise ValueError("a precision must be above zero")
    return Precision(size, is_angle=True)


def _any_precision(text: object) -> Precision:
    if str(text).rstrip().lower().endswith((*ANGLES, '"')):
        return _angle_precision(text)
    return parse_length_precision(text)


def as_list(value: object) -> object:
    """Let one item stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


LengthPrecision = Annotated[Precision, PlainValidator(parse_length_precision), _TEXT]
AnglePrecision = Annotated[Precision, PlainValidator(_angle_precision), _TEXT]
_AnyPrecision = Annotated[Precision, PlainValidator(_any_precision), _TEXT]
_Scale = Annotated[float, BeforeValidator(lambda text: parse_quantity(str(text), _PPM)), _TEXT]
_Wavelength = Annotated[
    float,
    BeforeValidator(lambda text: parse_quantity(str(text), {"nm": 1e-9, "um": 1e-6, "µm": 1e-6})),
    Field(gt=3e-7, lt=2e-6),
    _TEXT,
]
_Error = Annotated[Length, Field(ge=0)]


class Instrument(Settings):
    """One entry under `instruments`, in metres and radians."""

    direction: AnglePrecision | None = None
    angle: AnglePrecision | None = None
    azimuth: AnglePrecision | None = None
    zenith: AnglePrecision | None = None
    distance: LengthPrecision | None = None
    vector_horizontal: LengthPrecision | None = None
    vector_vertical: LengthPrecision | None = None
    height_difference: LengthPrecision | None = None
    #: By kind, for a plugin's kinds and for observed coordinates.
    precisions: dict[str, _AnyPrecision] = Field(default_factory=dict)
    instrument_centring: _Error = 0.0
    target_centring: _Error = 0.0
    instrument_height_error: _Error = 0.0
    target_height_error: _Error = 0.0
    ppm_sum: Literal["quadratic", "linear"] = "quadratic"
    covariance_scale: float = Field(default=1.0, gt=0)
    additive_constant: Length = 0.0
    scale_correction: _Scale = 0.0
    atmosphere: Literal["topcon", "iag", "applied"] | None = None
    carrier_wavelength: _Wavelength | None = None
    #: The group refractive index at which the distance meter needs no correction.
    reference_index: float | None = Field(default=None, gt=1, lt=1.001)
    #: Optional unknowns to solve for, such as `scale`.
    estimate: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
