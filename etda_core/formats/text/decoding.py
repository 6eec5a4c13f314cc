"""The one place where a file's bytes become text."""

import codecs
import re
import unicodedata
from collections.abc import Generator
from dataclasses import dataclass
from itertools import count
from typing import Self

from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import fault, quoted
from etda_core.spec.remedies import (
    Remedy,
    option,
)

MAX_LINE_CHARACTERS = 2**27
MAX_LABEL_CHARACTERS = 1024
_HEAD_BYTES = 2**16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"\x1b\[[0-9;]{0,20}m|[\x00-\x08\x0e-\x19\x1b-\x1f]")
_UNDECODED = re.compile("[\ud800-\udfff]+")
# Western text has one or two accents at a time among plain letters; other scripts come in runs.
_NOT_WESTERN = re.compile(
    "[\udc80-\udcff]{3}|[\udc81-\udc89\udc8b\udc8d\udc8f\udc90\udc9d]"
    "|(?<![A-Za-z])[\udc80-\udcff]{2}(?![A-Za-z])"
)
_ENCODING_REMEDY = Remedy(
    "Save it as UTF-8, or give its code page with ",
    option("encoding", text="?encoding="),
    ", such as cp1251.",
)


@dataclass(frozen=True)
class TextFile:
    """Bytes that the encoding lacks stay escaped until `label` needs them.

    A code page thus only matters where it is part of a name, not in a comment or a remark.
    """

    source: SourceFile
    encoding: str
    head: str
    """The first lines, the last of them maybe cut short."""

    @classmethod
    def open(cls, source: SourceFile) -> Self:
        with source.path.open("rb") as stream:
            start = stream.read(_HEAD_BYTES)
        encoding = _encoding(source, start)
        try:
            head = codecs.getincrementaldecoder(encoding)("surrogateescape").decode(start)
        except UnicodeError:
            raise fault(source, None, f"is not valid {encoding}", _ENCODING_REMEDY) from None
        if len(_CONTROL.findall(head)) > 4 + len(head) // 20:
            remedy = "Give npz, npy, CSV, xlsx, GeoTIFF, GRDECL, ROFF or ERT's observations."
            raise fault(source, None, "is a binary file of an unknown format", remedy)
        return cls(source, encoding, re.sub(r"\r\n?", "\n", head))

    def lines(self) -> Generator[tuple[int, str]]:
        """Yield each line with its number, without its end."""
        with self.source.path.open(encoding=self.encoding, errors="surrogateescape") as stream:
            for number in count(1):
                try:
                    line = stream.readline(MAX_LINE_CHARACTERS)
                except UnicodeError:
                    cause = f"is not valid {self.encoding}"
                    raise fault(self.source, None, cause, _ENCODING_REMEDY) from None
                if not line:
                    return
                if len(line) == MAX_LINE_CHARACTERS:
                    cause = f"the line has over {MAX_LINE_CHARACTERS:,} characters"
                    raise fault(self.source, number, cause, "Save the array as npz.")
                # DOS ends a file with ^Z, and files joined end to end keep their marks.
                yield number, line.strip("\n\x1a\ufeff")

    @property
    def encoding_name(self) -> str:
        return self.encoding.removesuffix("-sig")

    @property
    def notes(self) -> list[str]:
        if not _UNDECODED.search(self.head):
            return []
        return [
            f"Some bytes are not {self.encoding_name}. Names with Western accents are read as "
            "cp1252; if they look wrong, upload the file again with its encoding."
        ]


def label(source: SourceFile, line: int, text: str) -> str:
    """Return a name in one spelling: trimmed, composed, and with plain single spaces."""
    if len(text) > MAX_LABEL_CHARACTERS:
        cause = f"the name {quoted(text)} has over {MAX_LABEL_CHARACTERS} characters"
        raise fault(source, line, cause, "Shorten it, or check the file's separator.")
    if not (text.isascii() and text.isprintable()):
        if _UNDECODED.search(text):
            text = _as_western(source, line, text)
        text = " ".join(unicodedata.normalize("NFC", _CONTROL.sub("", text)).split())
    text = text.strip()
    # The apostrophe that keeps a spreadsheet from running a name is not part of the name.
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text


def _as_western(source: SourceFile, line: int, text: str) -> str:
    if source.encoding is None and not _NOT_WESTERN.search(text):
        try:
            return _UNDECODED.sub(
                lambda run: run[0].encode("utf-8", "surrogateescape").decode("cp1252"), text
            )
        except UnicodeError:
            pass
    shown = quoted(_UNDECODED.sub("?", text))
    raise fault(source, line, f"the name {shown} is in an unknown encoding", _ENCODING_REMEDY)


def _encoding(source: SourceFile, start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if source.encoding is not None:
        try:
            "a".encode(source.encoding)  # unlike a look-up, refuses codecs such as zip and hex
            return codecs.lookup(source.encoding).name
        except (LookupError, ValueError):
            cause = f"{quoted(source.encoding)} is not a known encoding"
            raise fault(source, None, cause, "Give a name such as utf-8 or cp1252.") from None
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 8 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
