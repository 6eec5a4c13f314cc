"""What a header, a cell or a line above the table says of a unit, and of a level's zero."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

Zero: TypeAlias = Literal["datum", "ground", "casing", "above"]
"""A level counts up from a datum. A depth counts down from the ground, from the casing's top, or
from something above that is not named."""

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
_SPELLINGS = {
    "m": "m|met(?:er|re)s?",
    "cm": "cm|centimet(?:er|re)s?",
    "mm": "mm|millimet(?:er|re)s?",
    "km": "km|kilomet(?:er|re)s?",
    "ft": "ft|feet|foot",
    "in": "inch(?:es)?|^in$",
}
_DATUM = (
    r"a?m?sl|asl|a?od[nm]?|ahd|nap|taw|ngf|n?h?nn|nhn|snm|slm|oh|rl|(?:navd|ngvd|cgvd)\d*|datum"
    r"|sea(?:level)?"
)
_GROUND = r"b?g[ls]|bg|b?lsd?|mv|gok|ground|land|surface"
_CASING = r"b?toc|btc|b?mp|b?rp|[pr]ok|casing|measuring|reference"
_BELOW = r"b(?:g[ls]?|lsd?|to?c|[mr]p)|below|dtw"
_GLUED = re.compile(rf"(?<![a-z])([cm]?m|ft)({_DATUM}|{_BELOW}|h2o|w[cs])(?![a-z])")
_LENGTH = re.compile("|".join(rf"(?P<_{name}>\b(?:{form})\b)" for name, form in _SPELLINGS.items()))
_OTHER = re.compile(
    r"\b(?:[mdc]?bar[ag]?|psi[agd]?|[kmh]?pa|atm|torr|(?:mm|in) ?hg|gpm|cfs|pp[mb]|hz|deg ?[cf]"
    r"|volts?|[μum]s ?/? ?cm|mg ?/? ?l|l ?/? ?s|(?:s?m|ft)\^?[23]\w*|(?:[cm]?m|ft)(?= ?/ ?[a-z]))\b"
    r"|°[cf]|%"
)
_BRACKETS = re.compile(r"[(\[]([^)\]]*)[)\]]")
_FILLER = re.compile(
    r"in|of|to|the|above|tov|u|ü|uber|über|water|column|h2o|w[cs]|obs\w*|meas\w*|mean|av\w*|l|\d+"
)
_DEPTH = re.compile(
    rf"(?<= )(?:{_BELOW})\b|^below|bg[ls]|btoc|dtw|depth ?(?:to|from|below)|(?:water|level).*depth"
    r"|depth.*(?:water|level)"
)
_DERIVED = re.compile(
    r"minus|less\b|subtract|convert|from (?:the )?depth|[-−] ?(?:depth|dtw)", re.I
)
_USGS_DEPTHS: dict[str, Zero] = {"72019": "ground", "30210": "ground", "61055": "casing"}


class Measure(NamedTuple):
    length: str | None = None
    """One of METRES."""
    other: str | None = None
    """A unit that is no length."""
    zero: Zero | None = None
    unknown: str | None = None
    """What stands in the place of a unit or a zero, and is neither."""

    @property
    def is_depth(self) -> bool:
        return self.zero in ("ground", "casing", "above")

    def __or__(self, other: "Measure") -> "Measure":
        """Fill in from `other` what this one leaves open."""
        unit = self if self.length or self.other else other
        zero = other.zero if self.zero in (None, "above") and other.zero else self.zero
        return Measure(unit.length, unit.other, zero, self.unknown or other.unknown)


def words_of(text: str) -> str:
    """Return "level m bgl" for Level_mBGL, and for Level m b.g.l."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", text))
    text = re.sub(r"\b([^\W\d])\. ?(?=[^\W\d]\b)", r"\1", text.casefold().replace("m.", "m "))
    text = " ".join(_GLUED.sub(r"\1 \2", re.sub(r"[^\w/°%^]|_", " ", text)).split())
    return re.sub("(ground|surface) water|water surface", "water", text)


@lru_cache(maxsize=4096)
def of_unit(text: str) -> Measure:
    """Read a unit that stands alone, such as "ft bls" or "cm t.o.v. NAP"."""
    words = words_of(text)
    if other := _OTHER.search(words):
        return Measure(other=text.strip() if other.start() == 0 else other[0])
    length = _LENGTH.search(words)
    rest = (_LENGTH.sub("", words) if length else words).replace("/", " ").split()
    zero = _zero(rest)
    is_odd = zero is None and not all(map(_FILLER.fullmatch, rest))
    name = length and length.lastgroup and length.lastgroup[1:]
    return Measure(name, None, zero, text.strip() if is_odd else None)


@lru_cache(maxsize=4096)
def of_header(header: str) -> Measure:
    """Read the unit in brackets or after the name, and whether the name is that of a depth."""
    found = Measure()
    for inside in _BRACKETS.findall(unicodedata.normalize("NFKC", header)):
        stated = of_unit(inside)
        # An "m" at the end of a remark, such as a logger's label, is no unit.
        is_remark = stated.unknown and not _LENGTH.match(words_of(inside))
        found |= stated._replace(length=None) if is_remark else stated
    name = words_of(_BRACKETS.sub(" ", header))
    after = name.replace("/", " ", 1).partition(" ")[2]
    if other := _OTHER.search(after):
        found |= Measure(other=other[0])
    elif (length := _LENGTH.search(after)) and length[0] != "in":
        is_rate = re.fullmatch(r" (?:[sdh]|day|yr?)", after[length.end() :])
        stated = of_unit(after[length.start() :])
        found |= (
            Measure(other=after[length.start() :])
            if is_rate
            else Measure(stated.length, zero=stated.zero)
        )
    if _DEPTH.search(name):
        zero = _zero(name.split())
        # A depth to water that is stated in m NAP is a level, whatever it is called.
        return found | Measure(zero=zero if zero in ("ground", "casing") else "above")
    return found | Measure(zero=_USGS_DEPTHS.get(name.rpartition(" ")[2]))


@lru_cache(maxsize=4096)
def of_description(text: str) -> Measure:
    """Read a phrase such as "Depth to water level, feet below land surface", or a code."""
    words = words_of(text)
    stated = of_unit(re.sub(r"\d ?(?:[kcm]?m|ft|feet)\b.*", "", text))  # not "3 km north"
    is_depth = _DEPTH.search(f" {words}") and ("depth" in words or stated.is_depth)
    zero = stated.zero if stated.is_depth else "above"
    if not is_depth or stated.zero == "datum" or _DERIVED.search(text):
        zero = "datum" if stated.zero == "datum" else _USGS_DEPTHS.get(words.lstrip("0"))
    return Measure(stated.length, stated.other, zero)


def _zero(words: list[str]) -> Zero | None:
    def has(pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in words)

    if has(_DATUM):
        return "above" if has("below") else "datum"
    if has("above"):
        return None
    return (
        "casing" if has(_CASING) else "ground" if has(_GROUND) else "above" if has(_BELOW) else None
    )
