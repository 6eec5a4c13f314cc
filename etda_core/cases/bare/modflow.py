"""A MODFLOW 6 simulation and a table of observations, as a request and a simulator."""

import re
import shutil
from contextlib import suppress
from dataclasses import replace

import numpy as np

from etda_core.cases.bare.priors import Priors
from etda_core.cases.bare.readings import add_observations, errors_of, read_table
from etda_core.cases.bare.settings import Settings, add_method, settings_of
from etda_core.cases.base import Case, Choices, Outline
from etda_core.errors import InvalidInputError, required
from etda_core.formats.case_files import Place
from etda_core.formats.contents import ObservationTable, SourceFile
from etda_core.formats.tables.units import METRES
from etda_core.models.simulators.programs.modflow.gauges import SECONDS, Clock, Gauges, own_gauges
from etda_core.models.simulators.programs.modflow.simulation import Simulation, load
from etda_core.models.simulators.programs.modflow.writing import (
    MOST_SPECIFIC_YIELD,
    Writer,
    multiplier_of,
)
from etda_core.priors.mesh import centres

_UNITS = {"meters": "m", "feet": "ft", "centimeters": "cm"}
_TIME_UNITS = {
    "seconds": "s|sec|second",
    "minutes": "min|minute",
    "hours": "h|hr|hour",
    "days": "d|day",
    "years": "a|y|yr|year",
}
_KINDS = {"head": "head", "stage": "head", "drawdown": "drawdown"}
_HEAD_ERROR = 0.05
"""In metres."""
_FLOW_ERROR, _LEAST_FLOW_ERROR = 0.1, 0.01
"""Shares of each flow, and of their mean size."""
_ROUNDS, _MEMBERS = 12, range(30, 250)
"""Heads lie tens of errors from the prior's. In two twins of the example with 500 runs, 12 rounds
left the members half the misfit that 8 did. Beyond these sizes, `auto` divides the runs."""
_UNCERTAIN_TOO = {"evt", "uzf", "hfb", "maw", "csub"}
# Standard deviations of base-10 logarithms. A field's and its constant's add up to 0.5 and 0.14.
_WIDE, _NARROW, _CONDUCTANCE = 0.35, 0.1, 0.5


def translate(source: SourceFile, choices: Choices) -> Case:
    settings, simulation = settings_of(choices), load(source.path)
    case, clock = Case(source.path), Clock(simulation, settings.start_date)
    ends = simulation.ends.tolist()
    case.outline = Outline(simulation.shape, [(end, clock.date(end)) for end in ends])
    add_method(case, settings, choices)
    if not (choices.method or choices.members):
        members = case.request["method"]["max_model_runs"] // (_ROUNDS + 1)
        case.request["ensemble_size"] = members if members in _MEMBERS else None
    multipliers = []
    with case.gathering():
        multipliers = _add_priors(case, source, settings, simulation)
    if not choices.is_forecast:
        with case.gathering():
            _add_readings(case, settings, choices, simulation)
    command = [settings.command] if isinstance(settings.command, str) else settings.command
    program, *arguments = command or ["mf6"]
    if choices.runs_here and not choices.queue and not shutil.which(program):
        remedy = "Put MODFLOW 6 on the PATH, or name it with --set command=PATH."
        case.refuse(Place(source), f"the program {program} is not found", remedy)
    model = {"type": "modflow6", "model": str(source.path)}
    case.simulator |= {
        "command": [program, *arguments],
        "inputs": [model | {"multipliers": multipliers}],
        "outputs": [model | {"start_date": settings.start_date}],
    }
    case.finish(choices)
    case.request["name"] = f"{source.path.parent.name}/{source.path.name}"[-256:]
    return case


def _add_priors(
    case: Case, source: SourceFile, settings: Settings, simulation: Simulation
) -> list[str]:
    priors = Priors(case, source, settings, simulation.mesh, simulation.active)
    arrays, writer = simulation.arrays, Writer(simulation)
    priors.field("k", "horizontal conductivity", arrays["k"], _WIDE, apart="layer")
    if simulation.shape[0] > 1:
        priors.field("k33", "vertical conductivity", writer.vertical(), _WIDE, apart="layer")
    if not simulation.is_steady.all():
        nothing = np.zeros(simulation.shape)
        priors.field("ss", "specific storage", arrays.get("ss", nothing), _WIDE, apart="layer")
        draining = np.where(arrays.get("iconvert", nothing), arrays.get("sy", nothing), 0)
        priors.field(
            "sy", "specific yield", draining, _NARROW, apart="layer", most=MOST_SPECIFIC_YIELD
        )
    periods = range(1, len(simulation.ends) + 1)
    for name in ("recharge", "pumping"):
        if stresses := [one for one in writer.stresses if multiplier_of(one.package) == name]:
            means, is_usual = np.sum([one.mean() for one in stresses], axis=0), name == "recharge"
            priors.field(
                name,
                f"mean {name}",
                means.sum(axis=0, keepdims=True) if is_usual else means,
                _NARROW,
                apart=None if is_usual else "cell",
                by_default=is_usual,
                are_known=all(one.is_plain for one in stresses),
            )
            if len(periods) > 1:
                labels, what = (
                    [f"{name} in period {one}" for one in periods],
                    f"each period's {name}",
                )
                priors.vector(f"{name}_by_period", what, labels, _NARROW, by_default=is_usual)
    for package in (one.package for one in writer.stresses):
        if (name := multiplier_of(package)).endswith("_conductance"):
            what = {"sfr": "streambed K", "lak": "lakebed leakance"}.get(
                package.type, "conductance"
            )
            priors.scalar(name, f"the {what} in {package.file}", _CONDUCTANCE)
    multipliers = priors.finish()
    if simulation.of_type("wel") and not any(one.startswith("pumping") for one in multipliers):
        case.notes.append("Pumping is left alone, unless you --set pumping=true.")
    for package, reason in writer.left_alone.items():
        case.notes.append(f"{package.file} is left alone, since {reason}.")
    if others := [one.file for one in simulation.packages if one.type in _UNCERTAIN_TOO]:
        case.notes.append(f"Nothing in {', '.join(others)} is multiplied.")
    return multipliers


def _add_readings(case: Case, settings: Settings, choices: Choices, simulation: Simulation) -> None:
    if choices.observations is None:
        remedy = "Give --observations FILE: a table with x, y, layer, time or date, and head."
        raise InvalidInputError("--observations", "a MODFLOW model holds no measurements", remedy)
    unit = _UNITS.get(simulation.length_unit)
    table = _in_the_models_time(case, _read(case, settings, choices, simulation, unit), simulation)
    values = required(table.values)
    gauges = Gauges(simulation, table, len(values), settings.start_date)
    cells = list(map(gauges.cell, gauges.gauges))
    places = np.full((len(values), 2), np.nan)
    middles = {cell: centres(simulation.mesh[cell]) for cell in set(cells) if cell}
    places[[cell is not None for cell in cells]] = np.reshape(
        [middles[one] for one in cells if one], (-1, 2)
    )
    if table.locations is not None:
        places = np.where(np.isnan(table.locations[:, :2]), places, table.locations[:, :2])
    kinds = [
        "drawdown" if given == "drawdown" else _KINDS.get(gauge.type, "flow")
        for given, gauge in zip(table.kinds or [None] * len(values), gauges.gauges, strict=True)
    ]
    case.notes.append(
        "Layers count from 1, as in MODFLOW. A head is that of the well's cell, and linear in time "
        "between steps."
    )
    if "flow" in kinds:
        case.notes.append("Flows have the sign and the units that the model gives them.")
    std = np.full(len(values), np.nan) if table.std is None else table.std.copy()
    if (lacking := np.isnan(std) | list(map(settings.sets_error_of, kinds))).any():
        flows = np.abs(values[np.equal(kinds, "flow")])
        least = float(f"{_LEAST_FLOW_ERROR * flows.mean():.1g}") if flows.any() else 1.0
        of_a_level = (0.0, float(f"{_HEAD_ERROR / METRES[settings.unit or unit or 'm']:.2g}"))
        own = np.array(kinds)[lacking].tolist()
        defaults = {one: (_FLOW_ERROR, least) if one == "flow" else of_a_level for one in own}
        std[lacking] = errors_of(case, settings, own, values[lacking], defaults)
    has_dates = gauges.clock.start is not None and all(table.dates or [None])
    is_timeless = len(simulation.ends) == 1 and simulation.is_steady[0]
    table = replace(
        table,
        std=std,
        keys=tuple(gauges.keys),
        kinds=tuple(kinds),
        locations=places,
        layers=tuple(cell[0] + 1 if cell else None for cell in cells),
        dates=tuple(map(gauges.clock.date, gauges.times.tolist()))
        if has_dates and not is_timeless
        else None,
        times=None if has_dates or is_timeless else gauges.times,
    )
    add_observations(case, table)


def _read(
    case: Case, settings: Settings, choices: Choices, simulation: Simulation, unit: str | None
) -> ObservationTable:
    """A table that names none of the model's own observations is held to be one of heads."""
    fields, named = {"degrees": False} | ({"unit": unit} if unit else {}), set[str | None]()
    with suppress(InvalidInputError):
        trial = read_table(Case(case.path), settings, choices, "simulator", **fields)
        named = {*(trial.keys or ()), *(trial.sites or ()), *(trial.names or ())}
    has_own = not own_gauges(simulation).keys().isdisjoint(str(one).lower() for one in named)
    return read_table(case, settings, choices, "simulator" if has_own else "heads", **fields)


def _in_the_models_time(
    case: Case, table: ObservationTable, simulation: Simulation
) -> ObservationTable:
    """Convert the times of a column whose header names their unit, such as "time (min)"."""
    header = "".join(name for name, role in table.reading.used.items() if role == "time")
    for unit, pattern in _TIME_UNITS.items():
        is_named = re.search(rf"(?<![a-z])({pattern})s?(?![a-z])", header, re.IGNORECASE)
        if is_named and table.times is not None and simulation.time_unit in SECONDS.keys() - {unit}:
            case.notes.append(f"The times are converted from {unit} to {simulation.time_unit}.")
            return replace(table, times=table.times * SECONDS[unit] / SECONDS[simulation.time_unit])
    return table
