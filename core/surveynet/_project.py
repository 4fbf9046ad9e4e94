"""The project file's keys."""

from typing import Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from surveynet._contracts import Dimension
from surveynet._instrument import Instrument, LengthPrecision, Settings, as_list, in_any_case
from surveynet.units import Length

_Item = TypeVar("_Item")


def _probability(text: object) -> object:
    return float(text[:-1]) / 100 if isinstance(text, str) and text.endswith("%") else text


def _short_for(key: str) -> BeforeValidator:
    """Let `x` stand for `{key: x}`."""

    def expand(value: object) -> object:
        return value if isinstance(value, dict | Settings) else {key: value}

    return BeforeValidator(expand)


def _plugin_choice(value: object) -> object:
    """Let `refraction: {coefficient: 0}` stand for `{name: refraction, coefficient: 0}`."""
    if isinstance(value, dict) and len(value) == 1:
        ((name, options),) = value.items()
        if name.lower() != "name" and isinstance(options, dict | None):
            return {**(options or {}), "name": name}
    return value if isinstance(value, dict | Settings) else {"name": value}


#: A list, or one item in place of a list of one.
Several = Annotated[tuple[_Item, ...], BeforeValidator(as_list)]
Names = Several[str]


class Units(Settings):
    """Units for files that state none, and for the reports."""

    angle: Literal["gon", "deg", "dms"] | None = None
    length: Literal["m", "ft", "us-ft"] | None = None


class Input(Settings):
    """Files, folders or globs. Any other key is an option of the reader."""

    model_config = ConfigDict(extra="allow")

    file: Annotated[Names, Field(min_length=1)]
    reader: str | None = None
    instrument: str | None = None
    encoding: str | None = None
    units: Units = Units()


class Choice(Settings):
    """A plugin by name. Any other key is one of its options."""

    model_config = ConfigDict(extra="allow")

    name: str


Inputs = Several[Annotated[Input, _short_for("file")]]
Choices = Several[Annotated[Choice, BeforeValidator(_plugin_choice)]]
_Positive = Annotated[Length, Field(gt=0)]


class Points(Settings):
    """Coordinate lists, and what each point is to the adjustment."""

    file: Inputs = ()
    aliases: dict[str, str] = Field(default_factory=dict)
    fixed: Names = ()
    fixed_plane: Names = ()
    fixed_height: Names = ()
    weighted: Names = ()
    datum: Names = ()
    check: Names = ()
    ignore: Names = ()
    #: For weighted points whose list gives no sigmas.
    sigma_plane: _Positive | None = None
    sigma_height: _Positive | None = None


class Selection(Settings):
    """Observations that match every key given."""

    source: Names = ()
    kind: Names = ()
    station: str | None = Field(default=None, alias="from")
    target: str | None = Field(default=None, alias="to")
    point: str | None = None
    instrument: str | None = None


class Changes(Settings):
    """What a correction sets."""

    station: str | None = Field(default=None, alias="from")
    target: str | None = Field(default=None, alias="to")
    backsight: str | None = None
    setup: Literal["new"] | None = None
    value: str | None = None
    add: str | None = None
    multiply: float | None = None
    instrument_height: Length | None = None
    target_height: Length | None = None
    east: Length | None = None
    north: Length | None = None
    height: Length | None = None
    release: Literal["plane", "height", "both"] | None = None
    estimate: Names = ()


class Amendment(Selection):
    """One entry under `corrections`."""

    changes: Changes = Field(default=Changes(), alias="set")
    swap_points: tuple[str, str] | None = None
    swap_axes: str | None = None


class AdjustmentSettings(Settings):
    """How to adjust and test."""

    dimension: Annotated[Dimension, BeforeValidator(lambda v: str(v).replace(" ", ""))] | None = (
        None
    )
    confidence: Annotated[float, BeforeValidator(_probability), Field(ge=0.5, lt=1)] = 0.95
    precision: Literal["aposteriori", "apriori"] = "aposteriori"
    outliers: Literal["report", "exclude"] = "report"
    critical_value: float | None = Field(default=None, gt=1, lt=100)
    robust: Literal["huber", "danish", "none"] = "none"
    variance_components: bool = False
    tolerance: LengthPrecision | None = None
    deflections: Literal["none", "geoid"] = "none"
    iterations: int = Field(default=25, ge=1, le=1000)


class VectorLimits(Settings):
    """What makes a GNSS vector weak, and whether to use such vectors."""

    minimum_ratio: float = 3.0
    maximum_reference_variance: float = 10.0
    maximum_rms: _Positive = 0.03
    weak: Literal["report", "exclude"] = "report"


class Plugins(Settings):
    """Python files to load, and plugins to leave out."""

    load: Names = ()
    block: Names = ()


class Project(Settings):
    """A surveynet project file."""

    format: Literal["1"] = "1"
    name: str | None = None
    crs: str | None = None
    geoid: str | None = None
    units: Units = Units()
    points: Points = Points()
    instruments: dict[str, Instrument] = Field(default_factory=dict)
    inputs: Annotated[Inputs, Field(min_length=1)]
    exclude: Several[Annotated[Selection, _short_for("source")]] = ()
    corrections: Several[Amendment] = ()
    vector_limits: VectorLimits = VectorLimits()
    reductions: Choices | None = None
    models: Choices = ()
    adjustment: AdjustmentSettings = AdjustmentSettings()
    plugins: Annotated[Plugins, _short_for("load")] = Plugins()
    reports: Choices | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_empty_sections(cls, data: Any) -> Any:
        """A key whose entries are all commented out is as good as absent."""
        if not isinstance(data, dict):
            return data
        data = in_any_case(cls, data)
        kept = {k: v for k, v in data.items() if v is not None or k not in cls.model_fields}
        for section, model in (("points", Points), ("adjustment", AdjustmentSettings)):
            if isinstance(entries := kept.get(section), dict):
                known = model.model_fields
                kept[section] = {
                    k: v for k, v in entries.items() if v is not None or k.lower() not in known
                }
        if isinstance(instruments := kept.get("instruments"), dict):
            kept["instruments"] = {name: keys or {} for name, keys in instruments.items()}
        return kept
