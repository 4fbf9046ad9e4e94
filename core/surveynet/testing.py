"""Checks for a plugin's own tests. Each raises `AssertionError`, saying what is wrong."""

import tempfile
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from surveynet._book_contents import observations_of
from surveynet._choices import kind_of, parts_of
from surveynet._contracts import Model, Reader
from surveynet._fieldbook import FieldBook, contents_of
from surveynet._findings import InputError, PluginError
from surveynet._input_file import InputFile
from surveynet._job import AXES_OF_PART, AXIS_NAMES
from surveynet._jobs import show
from surveynet._loading import read_job
from surveynet._projection import Projection
from surveynet._result import Result
from surveynet._solver.evaluation import Evaluation, NotFiniteError, evaluate
from surveynet._solver.frames import EllipsoidFrame, FlatFrame

__all__ = ["check_model", "check_reader"]

_FOREIGN = "Notes from the site meeting\nNothing was measured today.\n"


def _require(condition: object, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def check_reader(reader: type[Reader], path: str | PathLike[str], **options: Any) -> Result:
    """Hold a reader to its contract on a sample file, and return what it read.

    It must recognise the sample and not foreign text, give each row a line of the file, read the
    same with other line ends, and meet a sample that is cut short with a result or an `InputError`.
    `options` are the keys of an input in a project file.
    """
    sample = InputFile(Path(path), encoding=options.get("encoding"))

    def read(path: Path) -> Result:
        return show(
            read_job([path], {**options, "reader": reader.name}, extra=reader, as_given=True)
        )

    _require(reader.recognises(sample), f"'{reader.name}' does not recognise {sample.name}")
    result = read(sample.path)
    lines = result.observations["line"]
    _require(
        ((lines >= 1) & (lines <= sample.text.count("\n") + 1)).all(),
        "a line number is not in the file",
    )
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / sample.path.name
        for text in ("", _FOREIGN):
            copy.write_bytes(text.encode())
            _require(
                not reader.recognises(InputFile(copy)), f"'{reader.name}' claims the text {text!r}"
            )
        if b"\0" not in sample.data:
            copy.write_bytes(
                sample.data.replace(b"\r\n", b"\n")
                if b"\r" in sample.data
                else sample.data.replace(b"\n", b"\r\n")
            )
            _require(
                list(read(copy).observations) == list(result.observations),
                "other line ends change what is read",
            )
        for share in (0.31, 0.67, 0.98):
            copy.write_bytes(sample.data[: int(share * len(sample.data))])
            try:
                read(copy)
            except PluginError as error:
                raise AssertionError(
                    f"on a file that is cut short, raise file.error(...): {error.cause}"
                ) from error
            except InputError:
                pass
    return result


def check_model(
    model: Model | type[Model], *, attributes: Mapping[str, float] | None = None, seed: int = 0
) -> None:
    """Compare a model's derivatives with central differences, flat and on the ellipsoid.

    `attributes` gives the observations any that the model reads.
    """
    model = model() if isinstance(model, type) else model
    rng, kind, count = np.random.default_rng(seed), kind_of(model), 12
    book = FieldBook({kind: model.quantity})
    book.select(InputFile("simulated"))
    for row in range(count):
        above: dict[str, Any] = {
            "instrument_height": rng.uniform(1, 2),
            "target_height": rng.uniform(0, 3),
            kind: 1.0,
        }
        book.add_shot(
            f"S{row}", f"T{row}", line=row + 1, backsight=f"B{row}", attributes=attributes, **above
        )
    table = observations_of(contents_of(book), book.kinds)
    positions = np.array([330_000, 6_100_000, 600]) + rng.uniform(-1, 1, (len(table.names), 3)) * [
        900,
        900,
        200,
    ]
    values = {unknown.name: rng.normal(0, 1e-4, count) for unknown in model.unknowns}
    projection = Projection("EPSG:32633", 30.0)
    axes = [axis for part in parts_of(model) for axis in AXES_OF_PART[part]]

    for name in ("flat", "ellipsoid"):

        def at(positions: Any, values: Mapping[str, Any], name: str = name) -> Evaluation:
            frame = (
                FlatFrame(positions) if name == "flat" else EllipsoidFrame(positions, projection)
            )
            try:
                return evaluate(model, table, frame, values)
            except (PluginError, NotFiniteError) as error:
                raise AssertionError(str(error)) from error

        def compare(
            stated: Any,
            ahead: Evaluation,
            behind: Evaluation,
            step: float,
            what: str,
            size: float,
            name: str = name,
        ) -> None:
            error = np.abs((behind.misclosure - ahead.misclosure) / (2 * step) - stated).max()
            _require(
                error <= 1e-6 * size + 1e-12,
                f"in the {name} frame, the derivative of '{model.name}' by {what} is off by "
                f"{error:.3g}",
            )

        centre = at(positions, values)
        size = float(np.abs(centre.prediction.by_vector).max())
        for points, gradient in centre.by_points():
            for axis, axis_name in enumerate(AXIS_NAMES):
                step = np.zeros_like(positions)
                step[points, axis] = 0.05
                compare(
                    gradient[:, axis],
                    at(positions + step, values),
                    at(positions - step, values),
                    0.05,
                    axis_name,
                    size,
                )
                unfelt = axis in axes or np.abs(gradient[:, axis]).max() < 0.01 * size
                _require(
                    unfelt,
                    f"'{model.name}' depends on {axis_name}, which a model that measures "
                    f"'{model.measures}' may not",
                )
        for unknown, value in values.items():
            stated = centre.prediction.by_unknowns[unknown]
            ahead, behind = (
                at(positions, {**values, unknown: value + sign * 1e-4}) for sign in (1, -1)
            )
            compare(stated, ahead, behind, 1e-4, unknown, float(np.abs(stated).max()) + 0.01)
