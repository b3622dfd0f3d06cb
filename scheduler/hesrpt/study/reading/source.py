"""From a path to clean text: unpacked, decoded, and with one kind of line end."""

import codecs
import gzip
import io
import logging
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from hesrpt.model.errors import InputError

MIB = 2**20
MAX_BYTES = 128 * MIB
MAX_LINES = 2_000_000
MAX_NAME_LENGTH = 253

_log = logging.getLogger(__name__)

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or zip archive: save the table as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet: save the table as CSV",
    b"PAR1": "a Parquet file: export it as CSV",
    b"BZh9": "packed with bzip2: unpack it, or use gzip",
    b"\xfd7zXZ": "packed with xz: unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "packed with zstd: unpack it, or use gzip",
}
# `surrogateescape` parks each byte that is not UTF-8 at U+DC00 plus its value.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "backslashreplace") for byte in range(128, 256)
}
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00\x1a\ufeff\u200b]")
_CODE_FENCE = re.compile(r"^```.*", re.MULTILINE)
# A shell's prompt, a comment, or what a command wrote to stderr. Not YAML's keys, nor a header.
_TERMINAL_LINE = r"(?:\S{0,200}[$%>] |#|Warning: |[EWI]\d{4} |\w+: (?:error|warning): ).*"
_ABOVE_JSON = re.compile(rf'(?:(?>{_TERMINAL_LINE})?\n){{1,50}}(?=(?:\[\s*)?\{{\s*")')
_LINE = re.compile(r".*\n|.+")
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


class AmbiguityError(InputError):
    """A value has two readings. Unlike a bad row of a trace, this stops the whole file."""


@dataclass(frozen=True, slots=True)
class Source:
    """The text of a file. It is read once, so the path may be a pipe."""

    path: Path
    text: str = field(repr=False)

    def lines(self) -> Iterator[str]:
        return (found.group() for found in _LINE.finditer(self.text))

    def error(self, cause: object, line: int | None = None) -> InputError:
        return InputError(f"{self._place(line)}: {cause}")

    def warn(self, remark: str, line: int | None = None) -> None:
        _log.warning("%s: %s", self._place(line), remark)

    @contextmanager
    def blame(self, line: int | None = None) -> Iterator[None]:
        """Put this file and line in front of any InputError raised inside."""
        try:
            yield
        except InputError as error:
            raise self.error(error, line) from None

    def _place(self, line: int | None) -> str:
        return printable(str(self.path)) + (f", line {line}" if line else "")


def printable(text: str) -> str:
    """A user's words on one line, with nothing in them that a terminal would act on."""
    if text.isascii() and text.isprintable():
        return text
    return unicodedata.normalize("NFC", _UNPRINTABLE.sub(" ", text)).strip()


def read_source(path: Path) -> Source:
    with Source(path, "").blame():
        text = _decode(_read_bytes(path)).replace("\r\n", "\n").replace("\r", "\n")
    source = Source(path, text)
    if text.count("\n") > MAX_LINES:
        raise source.error(f"the file has over {MAX_LINES:,} lines: use a part of it")
    if stray := re.search("[\udc80-\udcff]", text):
        source.warn(
            "not UTF-8, so read as Windows-1252; if names look wrong, save the file as UTF-8",
            line=text.count("\n", 0, stray.start()) + 1,
        )
        text = text.translate(_WINDOWS_1252)
    text = _CODE_FENCE.sub("", _INVISIBLE.sub("", text))
    if not text or text.isspace():
        raise source.error("the file is empty")
    if (above := _ABOVE_JSON.match(text)) and not above[0].isspace():
        source.warn("the text above the JSON is passed over", line=1)
        text = "\n" * above[0].count("\n") + text[above.end() :]
    return Source(path, text)


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {(error.strerror or str(error)).lower()}") from None
    if data.startswith(b"\x1f\x8b") and len(data) <= MAX_BYTES:
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError("the gzip data is damaged or cut short") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"the file holds over {MAX_BYTES // MIB} MiB: use a part of it")
    return data


def _decode(data: bytes) -> str:
    for magic, what in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"this is {what}")
    if encoding := _wide_encoding(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(f"the {encoding.upper()} text is damaged or cut short") from None
    start = data[:4096]
    if len(_BINARY.findall(start)) > max(8, len(start) // 20):
        raise InputError("this is not a text file")
    return data.decode("utf-8", "surrogateescape")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    if re.match(rb"(?:[^\0]\0){4}", data):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(?:\0[^\0]){4}", data) else None
