"""Writing files so that nothing is lost."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType
from typing import Self, TextIO

from surveynet._findings import InputError


class Output:
    """A folder whose new files replace the old only when all of them are complete."""

    def __init__(
        self, folder: Path, inputs: Iterable[Path] = (), project_folder: Path = Path()
    ) -> None:
        self.folder = folder
        #: What paths among a reporter's options are relative to.
        self.project_folder = project_folder
        #: The files written, once the `with` block has ended.
        self.written: list[Path] = []
        self._inputs = [path for path in inputs if path.exists()]
        self._staging: Path | None = None
        self._staged: dict[Path, Path] = {}

    @contextmanager
    def open(self, name: str, encoding: str = "utf-8") -> Iterator[TextIO]:
        """A text stream to `name` in the folder. Line ends are written as given."""
        final = self.folder / name
        if final.exists() and any(final.samefile(path) for path in self._inputs):
            remedy = "Choose another folder with --output, or another file name for the report."
            raise InputError("this output would overwrite an input", file=final, remedy=remedy)
        if final in self._staged or final.is_dir():
            remedy = "Give each report its own file name."
            raise InputError("this name is already taken", file=final, remedy=remedy)
        try:
            final.parent.mkdir(parents=True, exist_ok=True)
            if self._staging is None:
                self.folder.mkdir(parents=True, exist_ok=True)
                self._staging = Path(tempfile.mkdtemp(prefix=".writing-", dir=self.folder))
            self._staged[final] = self._staging / str(len(self._staged))
            with self._staged[final].open("w", encoding=encoding, newline="") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            if (
                error.filename
                and not Path(error.filename).absolute().is_relative_to(self.folder.absolute())
                and self._staging
            ):
                raise  # the reporter's own trouble with another file
            raise _unwritable(final, error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            for final, staged in self._staged.items() if kind is None else ():
                try:
                    staged.replace(final)
                except OSError as failure:
                    raise _unwritable(final, failure) from None
                self.written.append(final)
        finally:
            if self._staging is not None:
                shutil.rmtree(self._staging, ignore_errors=True)


def _unwritable(path: Path, error: OSError) -> InputError:
    remedy = "Close the file in other programs, or choose another folder with --output."
    return InputError(f"cannot write the file: {error.strerror}", file=path, remedy=remedy)
