"""Cases on which the default method is judged, in two halves.

Tune on the tuning half alone. The other has different models, designs and faults, and is run only
to report how a finished method does. A change to a case voids every figure taken before it.

| Family | Tuning | Untuned |
|---|---|---|
| aquifers | strip, rough, valley | mound, wellfield, regional |
| wells | Three real wells, by a bucket and two stores | The same wells, by a gamma response |
| loggers | Between two rivers: right and wrong | A terrace: right and wrong |
| waterflood | An inverted five-spot | A line drive |
| geologies | One parameter | Five parameters, twelve observations |
| freyberg | | MODFLOW 6 |
"""

from collections.abc import Iterable, Iterator

from benchmarks.suite import aquifers, freyberg, geologies, loggers, waterflood, wells
from benchmarks.suite.case import Case
from benchmarks.suite.scores import score

__all__ = ["FAMILIES", "HALVES", "Case", "cases", "score"]

HALVES = ("tuning", "untuned")
FAMILIES = {
    "geologies": geologies.cases,
    "loggers": loggers.cases,
    "waterflood": waterflood.cases,
    "wells": wells.cases,
    "aquifers": aquifers.cases,
    "freyberg": freyberg.cases,
}


def cases(
    half: str = "tuning", families: Iterable[str] = FAMILIES, truths: int | Iterable[int] = 3
) -> Iterator[Case]:
    """Yield each case once for each seed, 1 to `truths` or those listed, a case's seeds together.

    The seed is the request's. In a twin it also draws the truth, the faults and the noise.
    """
    if half not in HALVES:
        raise ValueError(f"half is {half!r}, not one of {HALVES}")
    seeds = list(range(1, truths + 1) if isinstance(truths, int) else truths)
    for family in families:
        yield from FAMILIES[family](half == "tuning", seeds)
