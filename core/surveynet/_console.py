"""Progress on standard error, and JSON on standard output."""

import json
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any


def print_json(document: Mapping[str, Any]) -> None:
    """Print one JSON document, in ASCII so that any console can take it."""
    print(json.dumps(document, indent=1, allow_nan=False))


def tell(message: str) -> None:
    """Print a message on standard error, with control characters made harmless."""
    safe = "".join(c if c.isprintable() or c == "\n" else "?" for c in message)
    print(safe, file=sys.stderr, flush=True)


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
