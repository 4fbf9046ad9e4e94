"""The `rinex` reader: raw GNSS observations in, vectors out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from surveynet import FieldBook, InputFile, Reader, hookimpl
from surveynet.units import Angle, Length
from surveynet_plugins.gnss.files import is_antex, is_rinex

if TYPE_CHECKING:
    from surveynet_plugins.gnss.network import Solution


def _check_mask(angle: float) -> float:
    if not 0 <= angle <= math.radians(60):
        raise ValueError("the elevation mask must lie between 0 and 60 deg")
    return angle


class Station(BaseModel):
    """What replaces a file's header."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, allow_inf_nan=False)

    name: str | None = Field(None, min_length=1, description="The point's name.")
    antenna: str | None = Field(None, description="The IGS name of the antenna and its radome.")
    antenna_height: Length | None = Field(
        None, description="Vertical, from the mark to the antenna reference point."
    )
    position: tuple[float, float, float] | None = Field(
        None, description="Geocentric X, Y and Z of the mark, in metres."
    )


class RinexReader(Reader):
    """GNSS vectors computed from RINEX observation and navigation files."""

    name: ClassVar[str] = "rinex"

    frequencies: Literal["l1", "dual"] = Field("dual", description="l1 ignores the second band.")
    elevation_mask: Annotated[Angle, AfterValidator(_check_mask)] = Field(
        default_factory=lambda: math.radians(15), description="15 deg if left out."
    )
    minimum_ratio: float = Field(3.0, ge=2, description="What a fix needs in the ratio test.")
    antex: str | None = Field(None, description="A file of antenna models.")
    stations: dict[str, Station] = Field({}, description="Overrides, by marker or file name.")
    cache: bool = Field(True, description="Reuse vectors from the same files and options.")

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        return is_rinex(file) or is_antex(file)

    def read(self, file: InputFile, book: FieldBook) -> None:
        self.read_together([file], book)

    def read_together(self, files: Sequence[InputFile], book: FieldBook) -> None:
        antex = self._antex(files)
        data = [file for file in files if not is_antex(file)]
        if not data:
            remedy = "Name it under 'antex', in the input that lists the RINEX files."
            raise files[0].error(None, "an ANTEX file holds no observations", remedy)
        by_name = {file.name: file for file in [*data, *([antex] if antex else [])]}
        solution = self._solve(data, antex)
        if antex:
            book.select(antex)
            book.note("gnss-antenna-models", "its antenna models are used.")
        for note in solution.notes:
            book.select(by_name[note.file])
            book.note(
                note.code,
                note.message,
                severity=note.severity,
                line=note.line,
                points=note.points,
                suggestion=note.suggestion,
            )
        _add_baselines(solution, by_name, book)

    def _antex(self, files: Sequence[InputFile]) -> InputFile | None:
        """The file that the options name, else the one among the inputs."""
        found = [file for file in files if is_antex(file)]
        if self.antex is not None:
            name = self.antex.replace("\\", "/")
            named = (file for file in found if file.name == name)
            return next(named, InputFile(files[0].folder / name, name))
        if len(found) > 1:
            remedy = "Choose one with 'antex'."
            raise found[1].error(None, f"{found[0].name} is an ANTEX file too", remedy)
        return found[0] if found else None

    def _solve(self, files: list[InputFile], antex: InputFile | None) -> Solution:
        from surveynet_plugins.gnss import cache
        from surveynet_plugins.gnss.baseline import Options
        from surveynet_plugins.gnss.network import solve_network
        from surveynet_plugins.gnss.stations import Override

        key = cache.cache_key([*files, *([antex] if antex else [])], self.model_dump_json())
        if self.cache and (stored := cache.load(key)):
            return stored
        options = Options(self.frequencies, self.elevation_mask, self.minimum_ratio)
        overrides = {key: Override(**dict(station)) for key, station in self.stations.items()}
        solution = solve_network(files, options, overrides, antex)
        if self.cache:
            cache.store(key, solution)
        return solution


def _add_baselines(solution: Solution, files: dict[str, InputFile], book: FieldBook) -> None:
    from surveynet_plugins.gnss.earth import Place
    from surveynet_plugins.gnss.network import mark_positions

    positions = mark_positions(solution.baselines)
    for baseline in solution.baselines:
        book.select(files[baseline.file])
        ends = baseline.station, baseline.target
        for name in ends:
            if name in positions:
                place = Place.geocentric(positions.pop(name))
                book.add_point(
                    name,
                    line=baseline.line,
                    latitude=place.latitude,
                    longitude=place.longitude,
                    ellipsoidal_height=place.height,
                )
        figures = ("solution", "ratio", "reference_variance", "rms", "satellites", "pdop")
        attributes = {name: getattr(baseline, name) for name in figures}
        heights = ("base_antenna_height", "rover_antenna_height")
        attributes |= zip(heights, baseline.antenna_heights, strict=True)
        book.add_vector(
            *ends, baseline.vector, baseline.covariance, line=baseline.line, attributes=attributes
        )
        for series in baseline.series:
            book.add_residual_series(*ends, series.label, series.seconds, series.residuals)


@hookimpl
def survey_readers() -> list[type[Reader]]:
    return [RinexReader]
