"""What one receiver recorded while it stood over one mark."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from surveynet_plugins.gnss.earth import Flags, Floats, Integers


@dataclass(frozen=True)
class Track:
    """The observations of one satellite."""

    epochs: Integers
    """Rising indices into the occupation's times."""
    values: dict[str, Floats]
    """By observation code: ranges in metres, phases in cycles, NaN where there is none."""
    lock_losses: dict[str, Integers]
    """By phase code: 1 where the receiver flagged a loss of lock."""


@dataclass(frozen=True)
class Occupation:
    name: str
    file: str
    line: int
    """Of the first epoch."""
    antenna: str
    """The IGS name: type in 16 columns, radome in 4; empty if unknown."""
    antenna_offset: tuple[float, float, float]
    """East, north and up, from the mark to the antenna reference point."""
    header_position: tuple[float, float, float]
    squared_bands: str
    """GPS bands whose ambiguities are in half cycles."""
    times: Floats
    """Rising time tags in GPS seconds."""
    tracks: dict[str, Track]
    known_position: tuple[float, float, float] | None = None
    """Of the mark, if the surveyor gives it."""
    height_from: Literal["header", "site before", "project"] = "header"

    @property
    def start(self) -> float:
        return float(self.times[0])

    @property
    def end(self) -> float:
        return float(self.times[-1])

    def sample(self, satellite: str, code: str, epochs: Integers) -> Floats:
        """One observation type at these epochs, NaN where there is none."""
        track = self.tracks[satellite]
        series = np.full(len(self.times), np.nan)
        series[track.epochs] = track.values.get(code, np.nan)
        return series[epochs]

    def lost_lock(self, satellite: str, code: str, epochs: Integers) -> Flags:
        """Whether lock was lost since the one before, at each of these epochs."""
        track = self.tracks[satellite]
        series = np.zeros(len(self.times), np.int64)
        series[track.epochs] = track.lock_losses.get(code, 0)
        return np.diff(np.cumsum(series)[epochs], prepend=0) > 0

    def between(self, start: float, end: float) -> "Occupation":
        """The epochs from `start` up to, but not with, `end`."""
        first, last = np.searchsorted(self.times, [start, end])
        tracks = {}
        for satellite, track in self.tracks.items():
            part = slice(*np.searchsorted(track.epochs, [first, last]))
            if part.stop > part.start:
                tracks[satellite] = Track(
                    track.epochs[part] - first,
                    {code: values[part] for code, values in track.values.items()},
                    {code: flags[part] for code, flags in track.lock_losses.items()},
                )
        return replace(self, times=self.times[first:last], tracks=tracks)


def join(parts: Sequence[Occupation]) -> Occupation:
    """One occupation from several parts of it. Of epochs with the same tag the first is kept."""
    if len(parts) == 1 and np.all(np.diff(parts[0].times) > 0):
        return parts[0]
    times = np.unique(np.concatenate([part.times for part in parts]))
    tracks = {}
    for satellite in sorted({satellite for part in parts for satellite in part.tracks}):
        holders = [part for part in parts if satellite in part.tracks]
        pieces = [part.tracks[satellite] for part in holders]
        tags = np.concatenate([part.times[part.tracks[satellite].epochs] for part in holders])
        epochs, kept = np.unique(np.searchsorted(times, tags), return_index=True)
        values, lock_losses = {}, {}
        for code in dict.fromkeys(code for piece in pieces for code in piece.values):
            values[code] = np.concatenate(
                [piece.values.get(code, np.full(len(piece.epochs), np.nan)) for piece in pieces]
            )[kept]
            if code[0] == "L":
                lock_losses[code] = np.concatenate(
                    [piece.lock_losses.get(code, np.zeros_like(piece.epochs)) for piece in pieces]
                )[kept]
        tracks[satellite] = Track(epochs, values, lock_losses)
    return replace(parts[0], times=times, tracks=tracks)
