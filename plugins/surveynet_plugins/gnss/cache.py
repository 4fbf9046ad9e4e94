"""Computed baselines, kept in the user's cache folder under a hash of all that decides them."""

import contextlib
import hashlib
import json
import os
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from surveynet import InputFile
from surveynet_plugins.gnss.baseline import Baseline, ResidualSeries
from surveynet_plugins.gnss.network import Solution
from surveynet_plugins.gnss.notes import Note

_MOST_ENTRIES = 200


def cache_key(files: Sequence[InputFile], options: str) -> str:
    """The solver's own source is part of the key, so that no other version's result is reused."""
    digest = hashlib.sha256(json.dumps([options, [(f.name, f.sha256) for f in files]]).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def load(key: str) -> Solution | None:
    """None if there is no entry, or it is not exactly as it was stored."""
    try:
        checksum, _, body = (_folder() / f"{key}.json").read_bytes().partition(b"\n")
    except (OSError, RuntimeError):
        return None
    if checksum != _checksum(key, body):
        return None
    stored = json.loads(body)
    baselines = [
        Baseline(**own | {"series": [ResidualSeries(**series) for series in own["series"]]})
        for own in stored["baselines"]
    ]
    return Solution(baselines, [Note(**note) for note in stored["notes"]])


def store(key: str, solution: Solution) -> None:
    """A cache that cannot be written only costs time."""
    body = json.dumps(asdict(solution)).encode()
    with contextlib.suppress(OSError, RuntimeError):
        folder = _folder()
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as staging:
            staged = Path(staging) / "entry"
            staged.write_bytes(_checksum(key, body) + b"\n" + body)
            staged.replace(folder / f"{key}.json")
        entries = sorted(folder.glob("?" * len(key) + ".json"), key=lambda p: p.stat().st_mtime)
        for oldest in entries[:-_MOST_ENTRIES]:
            oldest.unlink()


def _checksum(key: str, body: bytes) -> bytes:
    return hashlib.sha256(key.encode() + body).hexdigest().encode()


def _folder() -> Path:
    if chosen := os.environ.get("SURVEY_CACHE"):
        return Path(chosen) / "baselines"
    home = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
    return Path(home or Path.home() / usual) / "surveynet" / "baselines"
