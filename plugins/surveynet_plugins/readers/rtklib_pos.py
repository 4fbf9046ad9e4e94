"""RTKLIB's solution files (`.pos`), as vectors from the base to the rover."""

import re
from dataclasses import replace
from pathlib import PureWindowsPath
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

import surveynet
from surveynet import FieldBook, InputFile
from surveynet.units import Length
from surveynet_plugins.gnss.earth import Place
from surveynet_plugins.readers._exchange_covariance import Floats, allow_for_rounding
from surveynet_plugins.readers._rtklib_epochs import COLUMN_HEADER, SOLUTIONS, Epoch, Solution

_DIFFERENTIAL = (1, 2, 4)
#: RINEX names begin with the station: 07590920.05o, WTZR00DEU_R_2020...
_RINEX_NAME = re.compile(r"(\w{4})(?:\d{3}\w(?:\d\d)?\.\d\d[od]|\d\d[A-Z]{3}_[RSU]_)", re.I)
#: An epoch this far from the mean, in metres and in its own sigmas, shows a rover that moved.
_MOVED = (0.1, 10.0)


class RtklibPos(surveynet.Reader):
    """A solution of RTKLIB in its geodetic, geocentric or baseline layout."""

    name: ClassVar[str] = "rtklib-pos"

    base: str | None = Field(None, description="The base's name. Left out: from its file's name.")
    rover: str | None = Field(None, description="The rover's name. Left out: from its file's name.")
    epochs: Literal["last", "mean", "all"] | None = Field(
        None,
        description="One vector from the last epoch or from their mean, or one point for each "
        "epoch. Left out: last for a static solution, else all.",
    )
    base_antenna_height: Length | None = Field(
        None, description="The base antenna's height over its mark, if RTKLIB was not given it."
    )
    rover_antenna_height: Length | None = Field(
        None, description="The rover antenna's height over its mark, if RTKLIB was not given it."
    )

    @classmethod
    def recognises(cls, file: InputFile) -> bool:
        """The header line that names the columns."""
        return file.head.lstrip().startswith("%") and bool(COLUMN_HEADER.search(file.head))

    def read(self, file: InputFile, book: FieldBook) -> None:
        """Add the vectors, or only positions if the solution has no base."""
        solution = Solution(file)
        if not solution.epochs:
            return
        base_name, rover_name = self._names(file, book, solution)
        rover_height = self._antenna_height(file, book, solution, "rover")
        base = solution.base
        if base:
            base = _lowered(base, self._antenna_height(file, book, solution, "base"))
            _add_point(book, base_name, solution.settings["ref pos"][-1][0], base)
        else:
            message = "there is no 'ref pos', so the file gives positions and no vector"
            book.note("no-base", message, severity="warning")
        epochs = solution.epochs
        if base:
            epochs = _keep(book, epochs, _DIFFERENTIAL, "an epoch that was solved without the base")
        if not epochs:
            raise file.error(solution.epochs[0].line, "no epoch uses the base", "Process it again.")
        choice = self._choice(book, solution)
        if choice == "last":
            for epoch in epochs[:-1]:
                book.skip(epoch.line, "an earlier estimate of the last epoch's position")
            epochs = epochs[-1:]
        elif choice == "mean":
            epochs = [_mean(file, book, epochs)]
        for epoch in epochs:
            name = f"{rover_name} {epoch.time}" if choice == "all" else rover_name
            mark = _lowered(epoch.place, rover_height)
            _add_point(book, name, epoch.line, mark)
            if base:
                book.add_vector(
                    base_name,
                    name,
                    mark.position - base.position,
                    _geocentric_covariance(book, epoch),
                    line=epoch.line,
                    attributes={
                        "solution": SOLUTIONS[epoch.quality],
                        "ratio": epoch.ratio or None,
                        "satellites": epoch.satellites,
                    },
                )

    def _names(self, file: InputFile, book: FieldBook, solution: Solution) -> tuple[str, str]:
        # RTKLIB lists the rover's observations first, then the base's.
        given = [_station(path) for _, path in solution.settings.get("inp file", [])]
        rover, base = [*given, "", ""][:2]
        # Many jobs call every rover's file "rover", and that must not make their points one.
        rover = self.rover or (rover if rover.lower() not in ("", "rover") else file.path.stem)
        base = self.base or base or "base"
        if base == rover and solution.base:
            cause = f"the base and the rover would both be named '{base}'"
            raise file.error(1, cause, "Name them with the options 'base' and 'rover'.")
        if not self.rover or (solution.base and not self.base):
            ends = f"'{rover}' and the base '{base}'" if solution.base else f"'{rover}'"
            book.note(
                "assumed-names",
                f"the file names no marks; the rover is called {ends}",
                suggestion="Name them with the options 'base' and 'rover'.",
            )
        return base, rover

    def _antenna_height(
        self, file: InputFile, book: FieldBook, solution: Solution, end: Literal["base", "rover"]
    ) -> float:
        stated = self.base_antenna_height if end == "base" else self.rover_antenna_height
        line, text = solution.settings.get("antenna2" if end == "base" else "antenna1", [(1, "")])[
            0
        ]
        applied = "(" in text and re.search(r"[1-9]", text.rpartition("(")[2])
        if applied and stated:
            cause = f"RTKLIB has already applied the {end}'s antenna offset"
            raise file.error(line, cause, f"Remove the option '{end}_antenna_height'.")
        if not applied and stated is None:
            book.note(
                "antenna-height",
                f"the header has no antenna offset for the {end}, which is taken as on its mark",
                severity="warning",
                line=line,
                suggestion=f"State the option '{end}_antenna_height', if only as 0 m.",
            )
        return stated or 0.0

    def _choice(self, book: FieldBook, solution: Solution) -> str:
        line, mode = solution.settings.get("pos mode", [(1, "")])[0]
        static = mode.lower().replace("-", " ").split() in (
            ["static"],
            ["ppp", "static"],
            ["fixed"],
        )
        if self.epochs or static or len(solution.epochs) == 1:
            return self.epochs or "last"
        book.note(
            "not-static",
            f"the solution is {mode or 'not marked as static'}, so each epoch is its own point",
            severity="warning",
            line=line,
            suggestion="If the rover stood on one mark, set 'epochs: mean'; "
            "if it was processed as static, 'epochs: last'.",
        )
        return "all"


def _station(path: str) -> str:
    name = PureWindowsPath(path).name
    standard = _RINEX_NAME.match(name)
    return standard[1].upper() if standard else name.partition(".")[0].strip()


def _lowered(place: Place, height: float) -> Place:
    return (
        Place.geodetic(place.latitude, place.longitude, place.height - height) if height else place
    )


def _add_point(book: FieldBook, name: str, line: int, place: Place) -> None:
    book.add_point(
        name,
        line=line,
        latitude=place.latitude,
        longitude=place.longitude,
        ellipsoidal_height=place.height,
    )


def _keep(book: FieldBook, epochs: list[Epoch], codes: tuple[int, ...], reason: str) -> list[Epoch]:
    for epoch in epochs:
        if epoch.quality not in codes:
            book.skip(epoch.line, reason)
    return [epoch for epoch in epochs if epoch.quality in codes]


def _geocentric_covariance(book: FieldBook, epoch: Epoch) -> Floats:
    covariance = allow_for_rounding(book, epoch.line, epoch.covariance, epoch.rounding)
    return epoch.axes.T @ covariance @ epoch.axes


def _mean(file: InputFile, book: FieldBook, epochs: list[Epoch]) -> Epoch:
    """The weighted mean of the best kind of epoch.

    Errors last from one epoch to the next, so the mean keeps the covariance of a typical one.
    """
    best = min((epoch.quality for epoch in epochs), key=[1, 2, 6, 4, 3, 5].index)
    epochs = _keep(book, epochs, (best,), f"an epoch that is not {SOLUTIONS[best]}")
    covariances = np.array([_geocentric_covariance(book, epoch) for epoch in epochs])
    eigenvalues = np.linalg.eigvalsh(covariances)
    if (unusable := eigenvalues[:, 0] <= 1e-12 * eigenvalues[:, 2]).any():
        cause = "the covariance is not positive definite"
        raise file.error(epochs[unusable.argmax()].line, cause, "Correct or remove the row.")
    weights = np.linalg.inv(covariances)
    origin = epochs[0].place.position
    offsets = np.array([epoch.place.position for epoch in epochs]) - origin
    covariance = np.linalg.inv(weights.mean(axis=0))
    mean = covariance @ np.einsum("nij,nj->i", weights, offsets) / len(epochs)
    distances = np.linalg.norm(offsets - mean, axis=1)
    if (moved := distances > np.maximum(_MOVED[0], _MOVED[1] * eigenvalues[:, 2] ** 0.5)).any():
        cause = f"this epoch is {distances[moved.argmax()]:.2f} m from the mean: the rover moved"
        remedy = "Process only the time on the mark, or set 'epochs: all'."
        raise file.error(epochs[moved.argmax()].line, cause, remedy)
    book.note("epochs-averaged", f"the position is the weighted mean of {len(epochs)} epochs")
    ratios = [epoch.ratio for epoch in epochs if epoch.ratio]
    return replace(
        epochs[-1],
        place=Place.geocentric(origin + mean),
        axes=np.eye(3),
        covariance=covariance,
        rounding=np.zeros((3, 3)),
        ratio=float(np.median(ratios)) if ratios else None,
    )


@surveynet.hookimpl
def survey_readers() -> list[type[surveynet.Reader]]:
    """The reader of RTKLIB's solutions."""
    return [RtklibPos]
