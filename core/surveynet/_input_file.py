"""The one place where bytes on disk become text."""

import codecs
import hashlib
import re
import zlib
from functools import cached_property
from pathlib import Path

from surveynet._findings import InputError

MAXIMUM_FILE_SIZE = 2**31
MAXIMUM_DECOMPRESSED_SIZE = 2**30
_HEAD = 65_536
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class InputFile:
    """A file to read, with what the project says about its units.

    `name` is the path as the user wrote it, and appears in every source reference. `angle_unit`
    (gon, deg, dms) and `length_unit` (m, ft, us-ft) are None unless the project states them; they
    are for formats that do not state their own.
    """

    def __init__(
        self,
        path: Path | str,
        name: str | None = None,
        *,
        encoding: str | None = None,
        angle_unit: str | None = None,
        length_unit: str | None = None,
        folder: Path | None = None,
    ) -> None:
        self.path = Path(path)
        self.name = name or self.path.name
        #: What paths in a reader's options are relative to: the project's folder.
        self.folder = folder or self.path.parent
        self.angle_unit = angle_unit
        self.length_unit = length_unit
        self._encoding = encoding
        #: The code page, if `text` had to assume one.
        self.assumed_encoding: str | None = None

    def error(self, line: int | None, cause: str, remedy: str | None = None) -> InputError:
        """An error at a line of this file, to raise."""
        return InputError(cause, file=self.name, line=line, remedy=remedy)

    @cached_property
    def _stored(self) -> bytes:
        try:
            if self.path.exists() and not self.path.is_file():
                raise self.error(None, "this is not a regular file", "Name a file.")
            if self.path.stat().st_size > MAXIMUM_FILE_SIZE:
                raise self.error(None, "the file is over 2 GiB", "Split it into several files.")
            return self.path.read_bytes()
        except (OSError, ValueError) as error:
            cause = f"cannot read the file: {getattr(error, 'strerror', error)}"
            raise self.error(None, cause, "Check the path and its permissions.") from None

    @cached_property
    def sha256(self) -> str:
        """The hash of the file as stored."""
        return hashlib.sha256(self._stored).hexdigest()

    @cached_property
    def data(self) -> bytes:
        """The bytes, unpacked if the file is gzipped."""
        packed = self._stored
        if packed[:2] != b"\x1f\x8b":
            return packed
        parts, room = [], MAXIMUM_DECOMPRESSED_SIZE
        while packed[:2] == b"\x1f\x8b":
            stream = zlib.decompressobj(wbits=31)
            try:
                parts.append(stream.decompress(packed, room + 1))
            except zlib.error as error:
                raise self.error(None, f"damaged gzip data ({error})", "Copy it again.") from None
            room -= len(parts[-1])
            if room < 0:
                raise self.error(None, "the file unpacks to over 1 GiB", "Split it.")
            if not stream.eof:
                raise self.error(None, "the gzip data are cut short", "Copy the file again.")
            packed = stream.unused_data
        return b"".join(parts)

    @cached_property
    def head(self) -> str:
        """The first 64 kB as text, for recognising a format."""
        start = self.data[:_HEAD]
        encoding = self._encoding or _marked_encoding(start) or "utf-8"
        return _one_line_end(self._decode(start, encoding, "replace"))

    @cached_property
    def text(self) -> str:
        """The whole text, with every kind of line end turned into a newline."""
        encoding = self._encoding or _marked_encoding(self.data[:_HEAD])
        try:
            return _one_line_end(self._decode(self.data, encoding or "utf-8", "strict"))
        except UnicodeError as error:
            if self._encoding or encoding not in (None, "utf-8-sig"):
                line = self.data.count(b"\n", 0, getattr(error, "start", 0)) + 1
                remedy = "Save it as UTF-8, or state its 'encoding' in the project."
                raise self.error(line, f"the text is not valid {encoding}", remedy) from None
        data = self.data.removeprefix(codecs.BOM_UTF8)
        mostly = data.decode("utf-8", "replace")
        if len(re.findall("[^\x00-\x7f\ufffd]", mostly)) > 2 * mostly.count("\ufffd"):
            self.assumed_encoding = "UTF-8 with damaged characters"
            return _one_line_end(mostly)
        self.assumed_encoding = _code_page(data)
        return _one_line_end(data.decode(self.assumed_encoding, "replace"))

    def lines(self) -> list[tuple[int, str]]:
        """Each line that is not blank, with its number from 1."""
        return [pair for pair in enumerate(self.text.split("\n"), 1) if pair[1].strip()]

    def _decode(self, data: bytes, encoding: str, errors: str) -> str:
        try:
            return data.decode(encoding, errors).lstrip("\ufeff")
        except LookupError:
            remedy = "Use a name such as utf-8, cp1252 or cp1251."
            raise self.error(None, f"unknown encoding '{encoding}'", remedy) from None


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # UTF-16 without a mark: survey data are mostly ASCII, so every other byte is zero.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 3 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(data: bytes) -> str:
    """Western European, unless whole words lie outside ASCII: statistics need that much."""
    words = re.findall(rb"[\x80-\xff]{4,}", data[: 16 * _HEAD])
    if words:
        from charset_normalizer import from_bytes

        pages = ["cp1251", "cp1253", "cp866", "cp932", "gb18030", "cp1255", "cp1256"]
        if best := from_bytes(b" ".join(words), cp_isolation=pages).best():
            return best.encoding
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"


def _one_line_end(text: str) -> str:
    # Serial transfers put several carriage returns before one line feed.
    for _ in range(8):
        if "\r\n" not in text:
            break
        text = text.replace("\r\n", "\n")
    return text.replace("\r", "\n").rstrip("\x1a")
