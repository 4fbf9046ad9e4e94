"""Progress on standard error, and JSON on standard output."""

import json
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

_QUIET_SECONDS = 3


def print_json(document: Mapping[str, Any]) -> None:
    """Print one JSON document, in ASCII so that any console can take it."""
    print(json.dumps(document, indent=1, allow_nan=False))


def harmless(text: str) -> str:
    """Text without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def tell(message: str) -> None:
    """Print a message on standard error."""
    print(harmless(message), file=sys.stderr, flush=True)


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[], None]]:
    """A progress bar, shown when standard error is a terminal. Call what it yields at each step."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(description), total=total)
        yield lambda: bar.advance(task)


@contextmanager
def stages() -> Iterator[Callable[[str], None]]:
    """Call what this yields as each stage starts. A run that proves long then says where it is."""
    began, done, current = time.monotonic(), threading.Event(), ["Reading"]

    def announce() -> None:
        told, last = "", began
        while not done.wait(0.5):
            now = time.monotonic()
            if now - began > _QUIET_SECONDS and (current[0] != told or now - last > 30):
                told, last = current[0], now
                tell(f"[{now - began:4.0f} s] {told} ...")

    thread = threading.Thread(target=announce, daemon=True)
    thread.start()
    try:
        yield lambda stage: current.__setitem__(0, stage)
    finally:
        done.set()
        thread.join()
