"""What is wrong with an aquifer is refused before anything runs, with its field."""

import pytest

from etda_core import assimilate
from etda_core.errors import InvalidInputError, LimitError
from tests.core.models.darcy.aquifer.sites import SEALED, STEADY, linear

GRID = {"nx": 4, "ny": 3}
LAYERED = {"grid": GRID | {"nz": 2}, "top": 9, "bottom": [5, 0]}
TIMED = {"periods": [{"end": 1}], "storage": 1, "initial_head": 0}
MARKS = [[1, 0, 0, 0]] * 3
WELL = {"name": "w", "location": [0.1, 0.5]}
RIVER = {"name": "r", "type": "river", "head": 2, "bottom": 1, "conductance": 1}
RIVER |= {"line": [[0, 0.5], [1, 0.5]]}
AT_HALF = {"times": [0.5]}


def river(**changes):
    return {"exchanges": [RIVER | changes]}


def periods(*given):
    return TIMED | {"periods": list(given)}


REFUSALS = [
    ({"grid": GRID | {"nz": 2}}, {}, "model.grid.nz", "thickness"),
    ({"top": 1}, {}, "model.bottom", "together"),
    ({"water_table": True}, {}, "model.top", "water table"),
    ({"specific_yield": 0.1}, {}, "model.specific_yield", "no effect"),
    (LAYERED | {"bottom": [5, 6]}, {}, "model.bottom", "-1 in layer 1"),
    (LAYERED | {"bottom": [5, 3, 1]}, {}, "model.bottom", "shape [3]"),
    (LAYERED, {"layers": [2]}, "observations.layers[0]", "no layer 2"),
    (LAYERED, {"locations": [[0.5, 0.5, 9.5]]}, "observations.locations[0]", "no active layer"),
    (LAYERED | {"top": "k"}, {"locations": [[0.5, 0.5, 1]]}, "observations.locations", "not fixed"),
    (TIMED | {"storage": None}, AT_HALF, "model.storage", "not steady"),
    (TIMED | {"storage": -1}, AT_HALF, "model.storage", "from 0"),
    (TIMED | {"initial_head": None}, AT_HALF, "model.initial_head", "not steady"),
    (TIMED, {}, "observations.times", "has no time"),
    (TIMED, {"times": [1.01]}, "observations.times[0]", "from 0 to 1"),
    (TIMED, {"times": [-1]}, "observations.times[0]", "from 0 to 1"),
    (TIMED, {"dates": ["2024-01-01"]}, "model.start_date", "is needed"),
    (
        TIMED | {"start_date": "2024-01-01"},
        {"dates": ["2024-01-03"]},
        "observations.dates[0]",
        "time 2",
    ),
    ({}, AT_HALF, "observations.times[0]", "is steady"),
    (periods({"end": 2}, {"end": 2}), AT_HALF, "model.periods[1].end", "start, 2"),
    (periods({"end": 1, "steps": 900, "growth": 2}), AT_HALF, "model.periods[0]", "shortest"),
    (periods({"end": 1, "steady": True}), AT_HALF, "model.periods[0]", "no time"),
    (periods({"end": 1, "steps": 10**9}), AT_HALF, "model.periods", "ETDA_MAX_STEPS"),
    (TIMED | {"source": {"by_period": [1, 2]}}, AT_HALF, "model.source.by_period", "1 period"),
    (TIMED | {"storage": {"by_period": [1]}}, AT_HALF, "model.storage.by_period", "cannot change"),
    (
        periods(STEADY, {"end": 1}) | {"boundary": SEALED},
        AT_HALF,
        "model.boundary",
        "nothing fixes",
    ),
    ({"source": {"zones": MARKS, "values": {"1": 1}}}, {}, "model.source.values", "zone 0"),
    ({"source": {"by_periods": [1]}}, {}, "model.source", "forms"),
    ({}, {"kinds": ["drawdown"]}, "model.initial_head", "drawdown"),
    ({}, {"kinds": ["flow"]}, "observations.keys[0]", "needs it"),
    (river(), {"kinds": ["flow"], "keys": ["R"]}, "observations.keys[0]", "'R'"),
    (river(bottom=None), {}, "model.exchanges[0].bottom", "needs it"),
    (river(bottom=3), {}, "model.exchanges[0].bottom", "above"),
    (river(conductance=-1), {}, "model.exchanges[0].conductance", "from 0"),
    (river(head=[2, 2, 2]), {}, "model.exchanges[0].head", "shape [3]"),
    (river(line=[[5, 5], [6, 6]]), {}, "model.exchanges[0].line", "no active cell"),
    (river(line=None, locations=[[5, 5]]), {}, "model.exchanges[0].locations[0]", "outside"),
    (river(cells=MARKS), {}, "model.exchanges[0]", "one of"),
    (river(layer=1), {}, "model.exchanges[0].layer", "no layer 1"),
    ({"exchanges": [RIVER, RIVER]}, {}, "model.exchanges[1].name", "already"),
    (
        {"fixed_head": {"cells": [[-1, 0, 0, 0]] * 3, "value": 1}},
        {},
        "model.fixed_head.cells",
        "0 and 1",
    ),
    ({"fixed_head": {"cells": [1] * 12, "value": 1}}, {}, "model.fixed_head", "nothing to solve"),
    (
        {"fixed_head": {"cells": MARKS, "value": 1}, "wells": [WELL | {"head": 1}]},
        {},
        "model.wells[0].location",
        "fixed head",
    ),
    ({"wells": [WELL | {"rate": 1, "radius": 0}]}, {}, "model.wells[0].radius", "positive"),
    ({"wells": [WELL | {"head": 1, "radius": 0.1}]}, {}, "model.wells[0].radius", "narrower"),
    (LAYERED | {"grid": {"nx": 800, "ny": 800, "nz": 2}}, {}, "model.grid", "1,048,576"),
    (
        periods(*({"end": end} for end in range(1, 1001)))
        | {"grid": {"nx": 1000, "ny": 1000}, "source": {"by_period": [{"file": "rain"}] * 1000}},
        AT_HALF,
        "model.source.by_period",
        "ETDA_MAX_MEMORY_BYTES",
    ),
    ({"grid": {"nx": 70, "ny": 70, "nz": 70, "size": [1, 1, 1]}}, {}, "ensemble_size", "memory"),
]


@pytest.mark.parametrize(("model", "observations", "field", "cause"), REFUSALS)
def test_bad_input_is_refused_with_its_field_and_cause(model, observations, field, cause):
    request = {
        "model": {"type": "darcy", "grid": GRID, "permeability": linear("k")} | model,
        "prior": {"k": {"type": "uniform", "low": 6, "high": 7}},
        "observations": {"locations": [[0.5, 0.5]], "values": [0], "std": 1} | observations,
        "method": {"type": "etkf"},
    }
    with pytest.raises((InvalidInputError, LimitError)) as refusal:
        assimilate(request)
    assert refusal.value.field == field
    assert cause in refusal.value.cause
    assert refusal.value.remedy
