"""Each observation's variance, from its instrument or its file."""

from dataclasses import replace

import numpy as np

from surveynet._arrays import Flags, Floats, Integers
from surveynet._contracts import Model
from surveynet._findings import Finding, Severity, counted
from surveynet._instrument import Instrument, Precision
from surveynet._job import Job
from surveynet._observations import Observations, Status
from surveynet._wording import flow

#: For observations that neither file nor instrument gives a precision. The report states them.
DEFAULT_PRECISIONS = {
    "direction": "1 mgon",
    "zenith": "1.5 mgon",
    "distance": "3 mm + 2 ppm",
    "vector_horizontal": "5 mm + 1 ppm",
    "vector_vertical": "10 mm + 2 ppm",
    "height_difference": "5 mm + 5 ppm",
}
DEFAULT_LEVELLING = "1 mm/sqrt(km)"
#: With no instrument at all: a few seconds of arc over a short sight would be absurdly good.
DEFAULT_CENTRING = {
    "instrument_centring": "1 mm",
    "target_centring": "1 mm",
    "instrument_height_error": "1 mm",
    "target_height_error": "1 mm",
}

_KEYS = {
    "bearing": ("azimuth", "direction"),
    "angle": ("angle", "direction"),
    "zenith": ("zenith",),
    "length": ("distance",),
    "slope_length": ("distance",),
    "rise": ("height_difference",),
}


def precision_keys(model: Model, in_vector: bool = False) -> tuple[str, ...]:
    """The instrument keys that can give a model's precision, the most specific first."""
    if model.measures == "bearing" and any(unknown.per == "setup" for unknown in model.unknowns):
        return ("direction",)
    if model.measures == "vector":
        return (
            ("vector_vertical",)
            if model.space == "grid" and model.axis == 2
            else ("vector_horizontal",)
        )
    if model.measures == "rise" and in_vector:
        return ("vector_vertical", "height_difference")
    return _KEYS.get(model.measures or "", ())


class _Weigher:
    """Works through the groups of one instrument and one kind."""

    def __init__(self, job: Job, table: Observations, positions: Floats) -> None:
        self.job, self.table, self.positions = job, table, positions
        self.variance = table.sigma**2
        #: The factor on the file's covariances: 0 where the instrument's precision replaces them.
        self.kept = np.ones(len(table))
        self.added: list[tuple[Integers, Floats]] = []
        self.defaults: dict[int, dict[str, str]] = {}
        self.defaulted = np.zeros(len(table), bool)
        self.lengthless: Integers = np.empty(0, np.int64)

    def line(self, rows: Integers, end: str = "target") -> tuple[Floats, Floats]:
        """The horizontal length and the rise, from the positions or else from the shot itself."""
        table = self.table
        vector = self.positions[getattr(table, end)[rows]] - self.positions[table.station[rows]]
        across = np.hypot(vector[:, 0], vector[:, 1])
        rise = np.nan_to_num(
            vector[:, 2] + table.target_height[rows] - table.instrument_height[rows]
        )
        if np.isnan(across).any():
            for kind in ("horizontal_distance", "grid_distance", "slope_distance"):
                partner = table.partners(rows, kind)
                measured = np.where(partner >= 0, table.value[partner], np.nan)
                level = np.sqrt(np.maximum(measured**2 - rise**2 * (kind == "slope_distance"), 0))
                across = np.where(np.isnan(across), level, across)
        return across, rise

    def stated(
        self, rows: Integers, number: int, kind: str, keys: tuple[str, ...], levelled: bool = False
    ) -> tuple[Precision | None, str, Flags]:
        """The precision in force, its key, and the rows that it is for."""
        instrument = self.job.instruments[number]
        everything = np.ones(len(rows), bool)
        if kind in instrument.precisions:
            return instrument.precisions[kind], kind, everything
        for key in keys:
            if (precision := getattr(instrument, key)) is not None:
                return precision, key, everything
        if not (lacking := np.isnan(self.table.sigma[rows])).any():
            return None, "", lacking
        if not keys:
            remedy = (
                f"Add a column sigma_{kind}, or give its instrument precisions: {{{kind}: ...}}."
            )
            row = rows[lacking.argmax()]
            raise self.table.error(row, f"the {self.table.describe(row)} has no precision", remedy)
        text = DEFAULT_LEVELLING if levelled else DEFAULT_PRECISIONS[keys[-1]]
        self.defaults.setdefault(number, {})[keys[-1]] = text
        self.defaulted[rows[lacking]] = True
        return getattr(Instrument.model_validate({keys[-1]: text}), keys[-1]), keys[-1], lacking

    def setting_up(self, number: int, rows: Integers) -> tuple[Floats, Floats, Floats]:
        """The variances of the instrument's and the target's centring, and of both heights."""
        own = self.job.instruments[number]
        errors = np.tile([[getattr(own, key)] for key in DEFAULT_CENTRING], len(rows))
        if not own.model_fields_set and self.defaulted[rows].any():
            default = Instrument.model_validate(DEFAULT_CENTRING)
            errors[:, self.defaulted[rows]] = [[getattr(default, key)] for key in DEFAULT_CENTRING]
            self.defaults[number] |= DEFAULT_CENTRING
        return errors[0] ** 2, errors[1] ** 2, errors[2] ** 2 + errors[3] ** 2

    def scalar(
        self, rows: Integers, number: int, kind: str, model: Model, levelled: bool, in_vector: bool
    ) -> None:
        table, instrument = self.table, self.job.instruments[number]
        precision, key, replaced = self.stated(
            rows, number, kind, precision_keys(model, in_vector), levelled
        )
        at_station, at_target, heights = (
            (0.0, 0.0, 0.0) if levelled else self.setting_up(number, rows)
        )
        centring = at_station + at_target
        on_top = np.any(centring) or np.any(heights)
        by_length = precision is not None and (precision.per_length or precision.per_root_kilometre)
        across = rise = np.ones(len(rows))
        if on_top or by_length:
            across, rise = self.line(rows)
        slope = np.hypot(across, rise)
        variance = self.variance[rows] * instrument.covariance_scale
        self.kept[rows] = np.where(replaced, 0, np.sqrt(instrument.covariance_scale))
        if precision is not None:
            length = table.numbers("length")[rows] if levelled else across
            if model.measures in ("length", "slope_length"):
                length = np.abs(table.value[rows])
            if by_length and model.measures == "rise" and np.isnan(length[replaced]).any():
                length = self._without_length(rows, length, replaced, precision)
            own = _variance(precision, length, instrument) / table.count[rows]
            own *= 2 if model.measures == "angle" and key == "direction" else 1
            variance = np.where(replaced, own * instrument.covariance_scale, variance)
        if on_top:
            across, slope = np.maximum(across, 1e-3), np.maximum(slope, 1e-3)
            if model.measures == "angle":
                back = np.maximum(self.line(rows, "backsight")[0], 1e-3)
                # The instrument's centring acts through the side between backsight and target.
                opposite = across**2 + back**2 - 2 * across * back * np.cos(table.value[rows])
                variance += (
                    at_target * (across**-2 + back**-2)
                    + at_station * opposite / (across * back) ** 2
                )
            else:
                variance += {
                    "bearing": centring / across**2,
                    "zenith": (centring * rise**2 + heights * across**2) / slope**4,
                    "length": centring,
                    "slope_length": centring + heights * np.nan_to_num(rise / slope) ** 2,
                    "rise": heights,
                    "vector": heights if model.axis == 2 else centring,
                }.get(model.measures or "", 0.0)
        self.variance[rows] = variance

    def _without_length(
        self, rows: Integers, length: Floats, replaced: Flags, precision: Precision
    ) -> Floats:
        lacking = rows[replaced & np.isnan(length)]
        if precision.per_root_kilometre or not precision.constant:
            cause = (
                f"the {self.table.describe(lacking[0])} is weighted by its length, which is unknown"
            )
            raise self.table.error(
                lacking[0], cause, "Add the column 'length', or state a constant precision."
            )
        self.lengthless = np.concatenate([self.lengthless, lacking])
        return np.nan_to_num(length)

    def geocentric(self, rows: Integers, number: int) -> None:
        """Rows of shape (n, 3). Precisions are stated in the horizon, and turned to X, Y, Z."""
        table, instrument, projection = (
            self.table,
            self.job.instruments[number],
            self.job.projection,
        )
        first = rows[:, 0]
        length = np.linalg.norm(table.value[rows], axis=1)
        horizon = np.tile(np.eye(3), (len(rows), 1, 1))
        if projection is not None:
            place = np.nan_to_num(projection.to_geographic(self.positions[table.station[first]]))
            horizon = projection.horizon(*place)
        own = np.nan_to_num(table.covariance_blocks(rows))
        local = horizon @ own @ horizon.transpose(0, 2, 1)
        for key, axes in (("vector_horizontal", [0, 1]), ("vector_vertical", [2])):
            precision, _, replaced = self.stated(first, number, "dx", (key,))
            if precision is None:
                continue
            for axis in axes:
                local[replaced, axis, :] = local[replaced, :, axis] = 0
                local[replaced, axis, axis] = _variance(precision, length, instrument)[replaced]
        local *= instrument.covariance_scale
        at_station, at_target, heights = self.setting_up(number, first)
        local[:, np.arange(3), np.arange(3)] += np.stack(
            [*[at_station + at_target] * 2, heights], axis=1
        )
        blocks = horizon.transpose(0, 2, 1) @ local @ horizon
        self.variance[rows] = np.einsum("nii->ni", blocks)
        stated = instrument.vector_horizontal or instrument.vector_vertical
        self.kept[rows] = factor = 0.0 if stated else np.sqrt(instrument.covariance_scale)
        for i, j in ((0, 1), (0, 2), (1, 2)):
            self.added.append((rows[:, [i, j]], blocks[:, i, j] - factor**2 * own[:, i, j]))


def _variance(precision: Precision, length: Floats, instrument: Instrument) -> Floats:
    by_length = precision.per_length * length if precision.per_length else np.zeros(len(length))
    by_root = (
        precision.per_root_kilometre * np.sqrt(np.abs(length) / 1000)
        if precision.per_root_kilometre
        else 0.0
    )
    if instrument.ppm_sum == "linear":
        return (precision.constant + by_length + by_root) ** 2
    return precision.constant**2 + by_length**2 + by_root**2


def weigh(job: Job, table: Observations, positions: Floats) -> tuple[Observations, list[Finding]]:
    """The table with the sigmas and covariances that weight it."""
    weigher, kinds = _Weigher(job, table, positions), list(table.kinds)
    waiting = table.status == Status.USED
    if len(first := np.flatnonzero(table.is_kind("dx"))):
        vectors = np.stack(
            [first, table.partners(first, "dy"), table.partners(first, "dz")], axis=1
        )
        vectors = vectors[(vectors >= 0).all(axis=1) & waiting[vectors].any(axis=1)]
        for number in np.unique(table.instrument[vectors[:, 0]]):
            weigher.geocentric(vectors[table.instrument[vectors[:, 0]] == number], number)
        waiting[vectors] = False
    rise = np.flatnonzero(
        table.is_kind(*(k for k, model in job.models.items() if model.measures == "rise"))
    )
    variety = np.zeros(len(table), np.int32)
    variety[rise] = np.where(
        table.numbers("length")[rise] >= 0, 1, 2 * (table.partners(rise, "d_east") >= 0)
    )
    group = (table.instrument.astype(np.int32) * len(kinds) + table.kind) * 3 + variety
    for label in np.flatnonzero(np.bincount(group[waiting])).tolist():
        number, kind = divmod(label // 3, len(kinds))
        if model := job.models.get(kinds[kind]):
            rows = np.flatnonzero(waiting & (group == label))
            weigher.scalar(rows, number, kinds[kind], model, label % 3 == 1, label % 3 == 2)

    pairs = np.concatenate([table.pairs, *(pairs for pairs, _ in weigher.added)])
    own = table.covariances * weigher.kept[table.pairs].prod(axis=1)
    covariances = np.concatenate([own, *(values for _, values in weigher.added)])
    if weigher.added:
        keys, index = np.unique(
            pairs.min(axis=1) * len(table) + pairs.max(axis=1), return_inverse=True
        )
        pairs, covariances = (
            np.stack(np.divmod(keys, len(table)), axis=1),
            np.bincount(index, covariances),
        )
    for row in np.flatnonzero((weigher.variance == 0) & (table.status == Status.USED))[:1]:
        cause = f"the {table.describe(row)} gets a sigma of zero"
        raise table.error(row, cause, "Check its length, or add a constant to its precision.")
    real = covariances != 0
    weighted = replace(
        table, sigma=np.sqrt(weigher.variance), pairs=pairs[real], covariances=covariances[real]
    )
    return weighted, _findings(job, weigher)


def _findings(job: Job, weigher: _Weigher) -> list[Finding]:
    table, findings = weigher.table, []
    for number, defaults in weigher.defaults.items():
        rows = np.flatnonzero(weigher.defaulted & (table.instrument == number))
        stated = ", ".join(f"{key.replace('_', ' ')} {text}" for key, text in defaults.items())
        message = (
            f"No precision is stated for {counted(len(rows), 'observation')}. Assumed: {stated}."
        )
        remedy = f"State your instrument's own under 'instruments', such as {flow(defaults)}."
        severity: Severity = "info" if job.text is None else "warning"
        findings.append(
            Finding("default-precision", severity, message, (), table.sources(rows, 3), remedy)
        )
    if len(lengthless := weigher.lengthless):
        message = (
            f"The lengths of {counted(len(lengthless), 'height difference')} are unknown, so only "
            "the constant part of their precision counts."
        )
        findings.append(Finding("length-unknown", "info", message, (), table.sources(lengthless)))
    return findings
