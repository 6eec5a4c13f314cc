"""The wells of a simulator's deck."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice

_KEYWORD = re.compile(r"^[ \t]*(WELSPECS|COMPDAT)\s*$(.*?)^[ \t]*/", re.M | re.S)
_WORD = re.compile(r"'[^']*'|[^\s']+")


def well_columns(decks: Iterable[bytes]) -> dict[str, set[tuple[int, int]]]:
    """Return the I and J of each well's connections, or else of its head."""
    found: dict[str, dict[str, set[tuple[int, int]]]] = defaultdict(lambda: defaultdict(set))
    for deck in decks:
        if b"WELSPECS" not in deck and b"COMPDAT" not in deck:
            continue
        text = re.sub(r"--.*", "", deck.decode(errors="replace").replace("\r", "\n"))
        for keyword, records in _KEYWORD.findall(text):
            for record in re.split(r"/.*", records):
                items = list(islice(_items(record), 4))
                column = items[2:4] if keyword == "WELSPECS" else items[1:3]
                if len(column) == 2 and all(
                    re.fullmatch(r"[1-9][0-9]{0,8}", one) for one in column
                ):
                    found[keyword][items[0]].add((int(column[0]), int(column[1])))
    # Two heads come from two decks, of which only one is run.
    heads = {name: columns for name, columns in found["WELSPECS"].items() if len(columns) == 1}
    return {name: found["COMPDAT"].get(name, head) for name, head in heads.items()}


def _items(record: str) -> Iterator[str]:
    for word in _WORD.findall(record):
        repeated = re.fullmatch(r"([0-9]{1,3})\*(.*)", word)
        yield from [repeated[2]] * int(repeated[1]) if repeated else [word.strip("'").strip()]
