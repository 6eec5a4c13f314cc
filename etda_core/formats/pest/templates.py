"""Template files. They stay bytes, so that their code page reaches the model unchanged."""

import codecs
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from io import TextIOWrapper
from typing import BinaryIO, NamedTuple, Self

import numpy as np

from etda_core.formats.case_files import Place
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import quoted
from etda_core.formats.pest.syntax import name

_ALL_DIGITS = 17
_PIECE_CHARACTERS = 2**16


class Space(NamedTuple):
    """Where a parameter goes. The width includes both delimiters."""

    name: str
    width: int
    line: int


@dataclass(frozen=True)
class Template:
    source: SourceFile
    texts: list[bytes]
    """Before, between and after the spaces."""
    spaces: list[Space]

    @classmethod
    def read(cls, source: SourceFile) -> Self:
        marker, lines = marked_lines(source, "template", "ptf", "jtf")
        texts, spaces = [], []
        pending: list[bytes] = []
        for number, line in enumerate(lines, 2):
            pieces, at = line.split(marker), Place(source, number)
            if len(pieces) % 2 == 0:
                cause = f"the last {shown(marker)} has no partner: {shown(marker + pieces[-1])}"
                raise at.fault(cause, "Close the parameter's space, or choose another delimiter.")
            for before, inside in zip(pieces[::2], pieces[1::2], strict=False):
                if len(found := inside.split()) != 1:
                    cause = f"{shown(marker + inside + marker)} is not one parameter's name"
                    raise at.fault(cause, "Put one name between the delimiters.")
                texts.append(b"".join([*pending, before]))
                pending.clear()
                own = name(found[0].decode(errors="surrogateescape"), at)
                spaces.append(Space(own, len(inside) + 2, number))
            pending += [pieces[-1], b"\n"]
        return cls(source, [*texts, b"".join(pending)], spaces)

    def fill(
        self,
        values: Mapping[str, float],
        *,
        point: bool = True,
        exponent: bool = True,
        zeros: bool = False,
    ) -> bytes:
        """Set each value at the right of its space, after blanks or `zeros`; see `fit_number`."""
        fit, pad = fit_number if exponent else _fit_decimal, str.zfill if zeros else str.rjust
        parts = [self.texts[0]]
        for space, after in zip(self.spaces, self.texts[1:], strict=True):
            if (text := fit(values[space.name], space.width, point=point)) is None:
                cause = f"{quoted(space.name)} is {values[space.name]:g}, which does not fit"
                raise Place(self.source, space.line).fault(f"{cause} in {space.width} characters")
            parts += [pad(text, space.width).encode(), after]
        return b"".join(parts)


def marked_lines(source: SourceFile, kind: str, *openings: str) -> tuple[bytes, list[bytes]]:
    """Return the delimiter that a file's first line declares, and the other lines."""
    try:
        with source.path.open("rb") as stream, plain_pieces(stream) as pieces:
            lines = b"".join(pieces).splitlines()
    except OSError as error:
        raise Place(source).fault(f"cannot be read ({error.strerror})") from None
    first = lines[0].strip() if lines else b""
    opening, marker = first[:3].lower().decode("latin-1"), first[3:].strip()
    if opening not in openings or len(marker) != 1 or marker.isalnum():
        cause = f"{shown(first)} does not start a PEST {kind} file"
        raise Place(source, 1).fault(cause, f"Write {openings[0]} and one delimiter, such as ~.")
    return marker, lines[1:]


@contextmanager
def plain_pieces(stream: BinaryIO) -> Iterator[Iterator[bytes]]:
    """Give a few whole lines at a time, with \\n for any line end, and then close the stream.

    Editors' byte-order marks go, and UTF-16 becomes UTF-8.
    """
    start = stream.read(len(codecs.BOM_UTF8))
    stream.seek(len(start) * (start == codecs.BOM_UTF8))
    is_utf16 = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    read, written = ("utf-16", "utf-8") if is_utf16 else ("latin-1", "latin-1")
    with TextIOWrapper(stream, read, errors="replace") as text:
        # Only the last piece can end in anything but a line end, such as the ^Z of DOS.
        pieces = iter(lambda: (text.read(_PIECE_CHARACTERS) + text.readline()).encode(written), b"")
        yield (piece.rstrip(b"\x1a") for piece in pieces)


def shown(text: bytes) -> str:
    return quoted(text.decode(errors="replace"))


def fit_number(value: float, width: int, *, point: bool = True) -> str | None:
    """Return the text of at most `width` characters that is nearest to the value.

    None if not even one digit fits. Without `point`, the decimal point may be left out: a
    Fortran format such as F10.3 would then put in its own.
    """
    if len(text := repr(value)) <= width and "." in text:
        return text
    for digits in range(min(width - point, _ALL_DIGITS), 0, -1):
        scientific = f"{value:.{digits - 1}e}"
        if abs(float(scientific)) == float("inf"):
            continue
        for text in _spellings(scientific, point):
            if len(text) <= width:
                return text
    return None


def _fit_decimal(value: float, width: int, *, point: bool) -> str | None:
    """As `fit_number`, with no exponent. As in PEST++, a value that is too small becomes 0."""
    for decimals in range(width - 1, -1, -1):
        text = np.format_float_positional(value, decimals, trim=".")
        if len(text if point else text.removesuffix(".")) <= width:
            return text[:width]
    return None


def _spellings(scientific: str, point: bool) -> list[str]:
    """Return the ways to write these digits, the plainest first."""
    mantissa, _, power = scientific.partition("e")
    sign, exponent = "-" * mantissa.startswith("-"), int(power)
    digits = mantissa.lstrip("-").replace(".", "").rstrip("0") or "0"
    if exponent >= 0:
        plain = f"{digits[: exponent + 1].ljust(exponent + 1, '0')}.{digits[exponent + 1 :]}"
    else:
        plain = f"0.{'0' * (-exponent - 1)}{digits}"
    # Moving the point can save a digit of the exponent: 12.3e9, or .123e-9.
    last = exponent + 1 - len(digits)
    forms = [plain, f"{digits[0]}.{digits[1:]}e{exponent}", plain.removeprefix("0")]
    forms += [f".{digits}e{exponent + 1}", f"{digits}.e{last}"]
    if not point:
        forms += [plain.removesuffix("."), f"{digits}e{last}"]
    return [sign + form for form in forms if form != "."]
