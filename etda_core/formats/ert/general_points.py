"""ERT's general observations: positions in a list of numbers."""

from datetime import datetime

import numpy as np

from etda_core.formats.contents import ObservationOptions, SourceFile
from etda_core.formats.ert.observation_syntax import Declaration
from etda_core.formats.ert.points import (
    MOMENTS,
    Context,
    Entry,
    Point,
    moment_key,
    moment_of,
    stated_error,
    stated_restart,
)
from etda_core.formats.ert.side_tables import (
    side_numbers,
)
from etda_core.formats.faults import fault, quoted

_INDEX_KEYS = ("INDEX_LIST", "INDEX_FILE")


def general(declared: Declaration) -> Entry:
    declared.allow_only({"DATA", "VALUE", "ERROR", "OBS_FILE", *_INDEX_KEYS, *MOMENTS})
    for first, second in (("VALUE", "OBS_FILE"), ("ERROR", "OBS_FILE"), _INDEX_KEYS):
        if declared.has(first) and declared.has(second):
            raise declared.fault(second, f"{first} and {second} are both given", "Keep one.")
    key, when = declared.text("DATA"), moment_key(declared)
    single = (
        None if declared.has("OBS_FILE") else (declared.number("VALUE"), stated_error(declared))
    )
    ranges = declared.ranges("INDEX_LIST") if declared.has("INDEX_LIST") else None
    restart = stated_restart(declared) if when == "RESTART" else 0

    def points(context: Context) -> list[Point]:
        pairs = [single] if single else _pairs(context.files[declared.text("OBS_FILE")], context)
        indices = list(range(len(pairs)))
        if declared.has("INDEX_FILE"):
            indices = _indices(context.files[declared.text("INDEX_FILE")], context)
        elif ranges is not None:
            indices = [index for part in ranges for index in part]
        if single and len(indices) > 1:
            indices = [0]
        if len(indices) != len(pairs):
            cause = (
                f"{quoted(declared.name or key)} has {len(indices)} indices but {len(pairs)} values"
            )
            raise fault(declared.source, declared.line, cause, "Give one index for each value.")
        step = restart if when in (None, "RESTART") else _step(declared, str(when), context.options)
        return [
            Point(name, key, value, error, position=index, step=step)
            for index, (value, error) in zip(indices, pairs, strict=True)
            for name in [f"{declared.name}[{index}]" if declared.name else f"{key}:{step}:{index}"]
        ]

    files = [declared.text(name) for name in ("OBS_FILE", "INDEX_FILE") if declared.has(name)]
    listed = None if ranges is None else sum(map(len, ranges))
    entry = Entry(
        declared.name or key, declared.line, points, max(listed or 0, bool(single)) or None, files
    )
    index_key = next(filter(declared.has, _INDEX_KEYS), None)
    if single and index_key and ranges != [range(1)]:
        entry.difference = (
            f"ERT ignores {index_key} beside a single VALUE, and observes index 0. Here a lone "
            "index is used, and several are ignored as in ERT."
        )
    return entry


def _step(declared: Declaration, key: str, options: ObservationOptions) -> int | str:
    if not options.report_dates:
        return f"{key} {declared.text(key)}"
    moment = datetime.fromisoformat(moment_of(declared, key, options))
    dates = list(map(datetime.fromisoformat, options.report_dates))
    if moment not in dates:
        raise declared.fault(key, f"{key} is none of the report_dates", "Give its RESTART.")
    return dates.index(moment)


def _pairs(source: SourceFile, context: Context) -> list[tuple[float, float]]:
    numbers, lines = side_numbers(source, context.limits, per_observation=2)
    if len(numbers) % 2:
        cause = f"holds an odd count of numbers, {len(numbers)}"
        raise fault(source, lines[-1], cause, "Give a value and its error on each line.")
    if len(faulty := np.flatnonzero(numbers[1::2] <= 0)):
        line = lines[2 * faulty[0] + 1]
        raise fault(source, line, "the error is not positive", "Give a number above zero.")
    return list(zip(numbers[::2].tolist(), numbers[1::2].tolist(), strict=True))


def _indices(source: SourceFile, context: Context) -> list[int]:
    numbers, lines = side_numbers(source, context.limits, per_observation=1)
    if len(faulty := np.flatnonzero((numbers < 0) | (numbers > 2**31) | (numbers % 1 > 0))):
        cause = f"{numbers[faulty[0]]:g} is not an index"
        raise fault(source, lines[faulty[0]], cause, "Give whole numbers, from 0.")
    return [int(number) for number in numbers]
