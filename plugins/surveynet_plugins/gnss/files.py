"""Opening RINEX files, however they are compressed, and splitting off the header."""

import io
import math
import warnings
import zipfile
import zlib
from dataclasses import dataclass

from surveynet import InputError, InputFile

# Unix compress, zip and bzip2. InputFile has already undone gzip.
_ARCHIVES = (b"\x1f\x9d", b"PK\x03\x04", b"BZh")
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, UserWarning, zlib.error, zipfile.BadZipFile)
_HEAD = 400


def plain_lines(file: InputFile) -> list[bytes]:
    """The lines of a file that may be compressed, by Hatanaka's method too."""
    content = file.data
    if content.startswith(_ARCHIVES) or b"CRINEX VERS" in content[:100]:
        import hatanaka

        try:
            with warnings.catch_warnings():
                # Its warnings say that it has left epochs out.
                warnings.filterwarnings("error", message="crx2rnx")
                content = hatanaka.decompress(content)
        except _DAMAGE as error:
            remedy = "It is damaged or cut short: copy or download it again."
            raise file.error(None, f"cannot decompress the file: {error}", remedy) from error
    content = content.removeprefix(b"\xef\xbb\xbf").rstrip(b"\x1a\x00")
    return content.replace(b"\r\r\n", b"\n").splitlines()


def is_rinex(file: InputFile) -> bool:
    return _begins_with(file, b"RINEX VERSION / TYPE")


def is_antex(file: InputFile) -> bool:
    return _begins_with(file, b"ANTEX VERSION / SYST")


def _begins_with(file: InputFile, label: bytes) -> bool:
    try:
        return label in _head(file.data)
    except _DAMAGE:
        return False


def _head(content: bytes) -> bytes:
    if not content.startswith(_ARCHIVES):
        return content[:_HEAD]
    if content.startswith(b"BZh"):
        import bz2

        return bz2.BZ2Decompressor().decompress(content, _HEAD)
    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = archive.namelist()
            return archive.open(names[0]).read(_HEAD) if len(names) == 1 else b""
    import ncompress

    return bytes(ncompress.decompress(content[: 5 * _HEAD]))[:_HEAD]


@dataclass(frozen=True)
class Record:
    """One labelled header line."""

    file: str
    line: int
    label: str
    text: str

    @classmethod
    def parse(cls, file: str, line: int, content: bytes) -> "Record":
        # Latin-1 keeps one character to a column.
        text = content.decode("latin-1")
        return cls(file, line, text[60:].strip(), text[:60].ljust(60))

    def numbers(self, start: int, width: int, count: int) -> list[float]:
        """Numbers in fixed columns, where a blank is zero, or else parted by spaces."""
        fields = [self.text[start + width * n : start + width * (n + 1)] for n in range(count)]
        for attempt in (fields, self.text[start:].split()[:count]):
            try:
                values = [fortran_number(field) for field in attempt]
            except ValueError:
                continue
            if len(values) == count:
                return values
        raise InputError(
            f"{self.label} should hold {count} number(s), not {self.text.strip()!r}",
            file=self.file,
            line=self.line,
            remedy="Mend the header line, or convert the raw file again.",
        )


def fortran_number(field: str) -> float:
    value = float(field.upper().replace("D", "E")) if field.strip() else 0.0
    if not math.isfinite(value):
        raise ValueError(field)
    return value


@dataclass(frozen=True)
class RinexFile:
    name: str
    version: float
    kind: str
    """O for observations, N for navigation; other letters are files that we do not use."""
    header: list[Record]
    lines: list[bytes]
    """All lines of the file; the data begin at index len(header)."""

    @classmethod
    def open(cls, file: InputFile) -> "RinexFile":
        lines = plain_lines(file)
        if not lines or b"RINEX VERSION / TYPE" not in lines[0]:
            raise InputError(
                "this is not a RINEX file: it does not begin with RINEX VERSION / TYPE",
                file=file.name,
                line=1,
                remedy="Convert the receiver's raw file to RINEX first.",
            )
        header = []
        for number, line in enumerate(lines, start=1):
            header.append(Record.parse(file.name, number, line))
            if b"END OF HEADER" in line:
                break
        else:
            raise InputError(
                "the header has no END OF HEADER",
                file=file.name,
                line=len(lines),
                remedy="The file is cut short: copy it again.",
            )
        (version,) = header[0].numbers(0, 9, 1)
        if not 2 <= version < 5:
            raise InputError(
                f"RINEX version {version:g} is not known",
                file=file.name,
                line=1,
                remedy="Convert the file to RINEX 2, 3 or 4.",
            )
        kind = header[0].text[20].upper()
        # RINEX 2 gives Galileo, QZSS and BeiDou navigation files letters of their own.
        if kind in "ELJC" and "NAV" in header[0].text.upper():
            kind = "N"
        return cls(file.name, version, kind, header, lines)

    @property
    def content(self) -> str:
        """What the first line says that the file is."""
        return " ".join(self.header[0].text[20:].split())

    def require(self, kind: str) -> "RinexFile":
        if self.kind != kind:
            wanted = "an observation file" if kind == "O" else "a usable navigation file"
            raise InputError(
                f"expected {wanted}, but the header says {self.content!r}",
                file=self.name,
                line=1,
                remedy="Give observation files for the stations, and a navigation file with GPS, "
                "Galileo, BeiDou or QZSS orbits.",
            )
        return self
