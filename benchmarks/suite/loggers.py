"""Dense series of heads: three years are matched to 0.02 m, and a fourth is forecast.

S ∂h/∂t = ∇·(T ∇h) + f R − Q + C (H − h), by backward Euler from the steady state of the mean
stresses, in metres and days. The unknowns are the field log T, the storage S and the factor f. A
case's "right" and "wrong" forms share a truth and its noise; the wrong one's data come from an
aquifer with faults that the model lacks.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.signal import lfilter

from benchmarks.aquifers import Request
from benchmarks.suite.case import Case, Values, draw, external, lognormal, one_by_one, stream_for
from benchmarks.suite.flow import factorise, fast, links, solve

STD, YEAR = 0.02, 364


@fast
def march(transmissivity, capacity, conductance, inflow, nx, cells):
    """Return steps × cells of heads. `capacity` is S A / Δt, and `inflow` includes C H."""
    east, north = links(transmissivity, nx)
    heads = solve(factorise(east, north, conductance, nx), inflow.sum(axis=0) / len(inflow))
    band = factorise(east, north, conductance + capacity, nx)
    read = np.empty((len(inflow), len(cells)))
    for step in range(len(inflow)):
        heads = solve(band, capacity * heads + inflow[step])
        read[step] = heads[cells]
    return read


@dataclass(frozen=True)
class Site:
    """Maps are flat. A stress is steps × cells, or broadcasts to that."""

    prior: Request
    days: np.ndarray
    loggers: np.ndarray
    """Their cells."""
    recharge: np.ndarray
    pumping: np.ndarray
    stage: np.ndarray
    held: np.ndarray | float = 0.0
    """1 for a cell whose outer face is held at the stage."""
    bed: np.ndarray | float = 0.0
    """A river bed's conductance."""
    storage_pattern: np.ndarray | float = 1.0

    @property
    def grid(self) -> Request:
        return self.prior["log_t"]["grid"]

    def heads(self, member: Values) -> np.ndarray:
        """Return loggers × times."""
        nx, transmissivity = self.grid["nx"], np.exp(member["log_t"]).ravel()
        area = (self.grid["size"][0] / nx) ** 2
        capacity = member["storage"] * self.storage_pattern * area / self.days[0]
        conductance = 2 * self.held * transmissivity + self.bed
        inflow = member["recharge"] * area * self.recharge + conductance * self.stage - self.pumping
        capacity = np.full(transmissivity.shape, capacity)
        return march(transmissivity, capacity, conductance, inflow, nx, self.loggers).T

    def pattern(self, std: float, reach: float, stream: np.random.Generator) -> np.ndarray:
        field = {"type": "gaussian_field", "std": std, "range": reach, "grid": self.grid}
        return np.exp(draw({"pattern": field}, stream)["pattern"]).ravel()


def season(days: np.ndarray, peak: float) -> np.ndarray:
    return np.cos(2 * np.pi * (days - peak) / YEAR)


def weather(days: np.ndarray, mean: float, shape: float, label: str) -> np.ndarray:
    """Return a column of recharge: gamma-distributed about a mean that peaks in January."""
    showers = stream_for(label, 0).gamma(shape, 1 / shape, len(days))
    return (mean * (1 + 0.9 * season(days, 15)) * showers)[:, None]


def well(rates: np.ndarray, cell: int, cells: int) -> np.ndarray:
    return np.outer(rates, np.arange(cells) == cell)


def rivers() -> Site:
    """2 km square between rivers at 2 m and 0 m, with an irrigation well and 12 loggers."""
    days, column = np.arange(14, 4 * YEAR + 1, 14), np.arange(400) % 20
    grid = {"nx": 20, "ny": 20, "size": [2000, 2000]}
    field = {"type": "gaussian_field", "mean": np.log(200), "std": 1, "range": 1000, "grid": grid}
    x, y = [2, 7, 12, 17, 4, 9, 13, 16, 3, 8, 11, 17], [3, 2, 4, 3, 9, 10, 8, 11, 16, 17, 15, 17]
    return Site(
        {"log_t": field, "storage": lognormal(0.1, 0.5), "recharge": lognormal(1, 0.25)},
        days,
        loggers=np.ravel_multi_index((y, x), (20, 20)),
        recharge=weather(days, 6e-4, 2, "rivers weather"),
        pumping=well(600 * np.maximum(season(days, 200), 0), 12 * 20 + 6, 400),
        stage=2.0 * (column == 0),
        held=1.0 * np.isin(column, (0, 19)),
    )


def rivers_with_faults(site: Site, truth: Values, stream: np.random.Generator) -> np.ndarray:
    """Recharge is a fortnight late on average and off by 25% in each; storage varies by 30%; an
    unrecorded well takes 150 m³ a day each summer; and each logger's datum is off by 0.1 m."""
    fallen = site.recharge * stream.lognormal(-(0.25**2) / 2, 0.25, site.recharge.shape)
    late = fallen.mean() + lfilter([0.5], [1, -0.5], fallen - fallen.mean(), axis=0)
    cell = np.ravel_multi_index(tuple(stream.integers(3, 17, 2)), (20, 20))
    real = replace(
        site,
        recharge=late,
        storage_pattern=site.pattern(0.3, 800, stream),
        pumping=site.pumping + well(150.0 * (season(site.days, 200) > 0), cell, 400),
    )
    return real.heads(truth) + stream.normal(0, 0.1, (len(site.loggers), 1))


def terrace() -> Site:
    """2 × 3 km, drained by a sloping river with a bed in the south and otherwise closed, with two
    supply wells and 15 loggers read every 13 days. The field is smooth, and streaked obliquely."""
    days, (row, column) = np.arange(13, 4 * YEAR + 1, 13), np.divmod(np.arange(384), 16)
    grid = {"nx": 16, "ny": 24, "size": [2000, 3000]}
    field = {"type": "gaussian_field", "mean": np.log(600), "std": 0.8, "grid": grid}
    field |= {"covariance": "matern32", "range": [1800, 700], "angle": 60}
    x = [2, 8, 13, 5, 10, 14, 1, 7, 9, 12, 4, 6, 14, 3, 10]
    y = [1, 2, 3, 6, 7, 9, 11, 12, 9, 14, 16, 18, 19, 22, 22]
    steady = well(450 + 150 * season(days, 190), 8 * 16 + 11, 384)
    return Site(
        {"log_t": field, "storage": lognormal(0.06, 0.6), "recharge": lognormal(1, 0.3)},
        days,
        loggers=np.ravel_multi_index((y, x), (24, 16)),
        recharge=weather(days, 4e-4, 1, "terrace weather"),
        pumping=steady + well(400.0 * (days // 130 % 2), 17 * 16 + 5, 384),
        stage=10 - column / 15,
        bed=300.0 * (row == 0),
    )


def terrace_with_faults(site: Site, truth: Values, stream: np.random.Generator) -> np.ndarray:
    """The river rises and falls by 0.2 m unrecorded; recharge varies by 40% in space; each meter
    is off by 15%; plants take up to 0.1 mm a day; loggers drift by 0.03 m a year; and one reading
    in 200 is taken with the logger lifted by 0.5 to 2 m."""
    floods = lfilter([0.6], [1, -0.8], stream.normal(0, 0.2, (len(site.days), 1)), axis=0)
    uptake = 1e-4 * np.maximum(season(site.days, 200), 0)[:, None]
    real = replace(
        site,
        stage=site.stage + floods,
        recharge=site.recharge * site.pattern(0.4, 1500, stream) - uptake,
        pumping=site.pumping * stream.lognormal(0, 0.15, site.pumping.shape[1]),
    )
    heads = real.heads(truth) + stream.normal(0, 0.03, (len(site.loggers), 1)) * site.days / YEAR
    return heads - (stream.random(heads.shape) < 0.005) * stream.uniform(0.5, 2, heads.shape)


DESIGNS: dict[bool, tuple[Callable, Callable]] = {
    True: (rivers, rivers_with_faults),
    False: (terrace, terrace_with_faults),
}


def cases(tuning: bool, seeds: list[int]) -> Iterator[Case]:
    design, with_faults = DESIGNS[tuning]
    site = design()
    nx, times = site.grid["nx"], np.tile(site.days, len(site.loggers))
    places = (np.column_stack(np.divmod(site.loggers, nx)[::-1]) + 0.5) * site.grid["size"][0] / nx
    labels = {
        "times": times,
        "assimilate": times <= 3 * YEAR,
        "locations": np.repeat(places, len(site.days), axis=0),
        "keys": [f"L{n + 1}" for n in range(len(places)) for _ in site.days],
    }
    for form, seed in product(("right", "wrong"), seeds):
        stream = stream_for(design.__name__, seed)
        truth, noise = draw(site.prior, stream), stream.normal(0, STD, len(times))
        heads = site.heads(truth) if form == "right" else with_faults(site, truth, stream)
        request = external(site.prior, seed, values=heads.ravel() + noise, std=STD, **labels)
        name = f"{design.__name__}-{form}"
        yield Case(name, "loggers", tuning, request, one_by_one(site.heads), truth)
