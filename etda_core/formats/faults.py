"""Wording that the readers' errors share."""

from collections.abc import Collection, Iterable, Sequence
from itertools import islice

from etda_core.errors import FormatError
from etda_core.formats.contents import SourceFile

_SHOWN_CHARACTERS = 60
_SHOWN_NAMES = 8


def place(source: SourceFile, line: int | None = None) -> str:
    return source.name if line is None else f"{source.name}, line {line}"


def fault(source: SourceFile, line: int | None, cause: str, remedy: str) -> FormatError:
    return FormatError(place(source, line), cause, remedy)


def quoted(text: str) -> str:
    """Return a user's text, shortened and with control characters escaped."""
    return repr(text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}…")


def quoted_path(path: str) -> str:
    """As `quoted`, but keep the end, which has the file's name."""
    return repr(path if len(path) <= _SHOWN_CHARACTERS else f"…{path[-_SHOWN_CHARACTERS:]}")


def listed(names: Iterable[str]) -> str:
    shown = [quoted(name) for name in islice(names, _SHOWN_NAMES + 1)]
    return ", ".join(shown if len(shown) <= _SHOWN_NAMES else [*shown[:-1], "…"])


def choose_key(source: SourceFile, key: str | None, names: Collection[str], noun: str) -> str:
    """Return the name that `key` means, in any case. A lone name needs no key."""
    if key is None:
        matches = list(names)
    else:
        matches = [key] if key in names else [n for n in names if n.casefold() == key.casefold()]
    if len(matches) == 1:
        return matches[0]
    cause = f"holds {len(names)} {noun}s" if key is None else f"has no {noun} {quoted(key)}"
    raise fault(source, None, cause, f'Give one of these as "key": {listed(names)}.')


def first_repeat(names: Sequence[str]) -> int | None:
    """Return the position of the first name that was used before, ignoring case and blanks."""
    seen = set()
    for position, name in enumerate(map(str.casefold, names)):
        if name in seen:
            return position
        if name:
            seen.add(name)
    return None


def refuse_repeats(
    source: SourceFile, names: Sequence[str], lines: Sequence[int] | None, noun: str
) -> None:
    if (position := first_repeat(names)) is not None:
        cause = f"the {noun} name {quoted(names[position])} is a duplicate (ignoring case)"
        line = None if lines is None else lines[position]
        raise fault(source, line, cause, f"Give each {noun} its own name.")


def distinct(names: Sequence[str]) -> tuple[str, ...]:
    """Return the names with #2, #3… after those that were used before, ignoring case."""
    taken = {name.casefold() for name in names}
    counts: dict[str, int] = {}
    result = []
    for name in names:
        key = name.casefold()
        counts[key] = counts.get(key, 0) + 1
        if counts[key] > 1:
            while f"{key}#{counts[key]}" in taken:
                counts[key] += 1
            name = f"{name}#{counts[key]}"
        result.append(name)
    return tuple(result)
