"""Measured heads at three wells, from the weather alone, with a stated error of 0.02 m.

The data and the split are those of the 2022 Groundwater Time Series Modelling Challenge. Each model
has nine parameters and runs daily from 1990, ten years or more before the first head. Of the heads,
the priors know only the mean of the matched ones. A seed changes the members, not the data.
"""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import fft
from scipy.signal import lfilter
from scipy.special import gammainc

from benchmarks.aquifers import Request
from benchmarks.suite.case import (
    Case,
    Values,
    external,
    lognormal,
    normal,
    one_by_one,
    sample_folder,
)
from benchmarks.suite.flow import fast

WELLS = {
    "Netherlands": ("2015-09-10", 0.35, 0.89, 8.6, 1.8),
    "Germany": ("2016-12-31", 0.38, 0.99, 9.5, 1.7),
    "Sweden_2": ("2015-12-29", 0.28, 0.82, 12.6, 4.1),
}
"""The last day that is matched, and then `TEAMS`, as the sample folder's SOURCE.txt gives them."""
TEAMS = ("median_inside_95", "best_inside_95", "median_interval_score", "best_interval_score")
SNOW = {"thaw": normal(0, 1), "melt": lognormal(3, 0.4), "crop": lognormal(1, 0.3)}
MEMORY = 3650
"""Days, after which the gamma response is cut off."""


@fast
def rain_and_melt(precipitation, temperature, thaw, melt):
    """Snow gathers below `thaw`, and melts by `melt` mm for each degree-day above it."""
    water, snow = np.zeros(len(precipitation)), 0.0
    for day in range(len(water)):
        if temperature[day] < thaw:
            snow += precipitation[day]
        else:
            melted = min(snow, melt * (temperature[day] - thaw))
            snow, water[day] = snow - melted, precipitation[day] + melted
    return water


@fast
def percolation(water, demand, capacity):
    """A bucket filled to the share w passes on w² of the water, and what overflows. It evaporates
    at the demand while over half full, and in proportion below."""
    recharge, soil = np.empty(len(water)), capacity / 2
    for day in range(len(water)):
        kept = min(water[day] * (1 - (soil / capacity) ** 2), capacity - soil)
        recharge[day], soil = water[day] - kept, soil + kept
        soil -= min(soil, demand[day] * min(1, 2 * soil / capacity))
    return recharge


def stores(member: Values, weather: Values) -> np.ndarray:
    """h = base + h₁ + h₂, where τ dhᵢ/dt = c R − hᵢ for the bucket's recharge R. The resistance c
    and the time τ are in days."""
    water = rain_and_melt(weather["rr"], weather["tg"], member["thaw"], member["melt"])
    recharge = percolation(water, member["crop"] * weather["et"], member["capacity"]) / 1000
    heads, mean = member["base"], recharge.mean()
    for store in ("quick", "slow"):
        kept = np.exp(-1 / member[f"{store}_days"])
        filtered = mean + lfilter([1 - kept], [1, -kept], recharge - mean)
        heads = heads + member[f"{store}_resistance"] * filtered
    return heads


def stores_prior(level: float) -> Request:
    return {
        **SNOW,
        "capacity": lognormal(120, 0.7),
        "quick_days": lognormal(15, 0.8),
        "quick_resistance": lognormal(150, 1),
        "slow_days": lognormal(200, 1),
        "slow_resistance": lognormal(800, 1),
        "base": normal(level - 1, 1),
    }


def gamma(member: Values, weather: Values) -> np.ndarray:
    """The excess P − crop × E, less its mean, is convolved with `resistance` times a gamma density
    of mean `days`. Above `drain`, ditches leave only the share `kept` of any further rise."""
    water = rain_and_melt(weather["rr"], weather["tg"], member["thaw"], member["melt"])
    excess = (water - member["crop"] * weather["et"]) / 1000
    step = gammainc(member["shape"], np.arange(MEMORY + 1) * member["shape"] / member["days"])
    size = fft.next_fast_len(len(excess) + MEMORY, real=True)
    spectrum = fft.rfft(excess - excess.mean(), size) * fft.rfft(np.diff(step), size)
    rise = member["resistance"] * fft.irfft(spectrum, size)[: len(excess)]
    return member["level"] + rise - (1 - member["kept"]) * np.maximum(rise - member["drain"], 0)


def gamma_prior(level: float) -> Request:
    return {
        **SNOW,
        "resistance": lognormal(400, 1),
        "shape": lognormal(1, 0.5),
        "days": lognormal(100, 1),
        "level": normal(level, 0.5),
        "drain": normal(0.2, 0.4),
        "kept": {"type": "uniform", "low": 0.05, "high": 1},
    }


def read(path: Path, *names: str) -> tuple[np.ndarray, Values]:
    """Return the dates and these columns, of the rows that have them all."""
    with path.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if all(row[name] for name in names)]
    dates = np.array([next(iter(row.values())) for row in rows], dtype="datetime64[D]")
    return dates, {name: np.array([float(row[name]) for row in rows]) for name in names}


def well_cases(folder: Path, tuning: bool, seeds: list[int]) -> Iterator[Case]:
    (last, *figures), (run, prior_at) = (
        WELLS[folder.name],
        (stores, stores_prior) if tuning else (gamma, gamma_prior),
    )
    days, weather = read(folder / "input_data.csv", "rr", "tg", "et")
    weather = {
        name: np.interp(np.arange(days[0], days[-1] + 1).astype(int), days.astype(int), values)
        for name, values in weather.items()
    }
    dates, columns = read(folder / "heads_full.csv", "head")
    heads, matched, at = (
        columns["head"],
        dates <= np.datetime64(last),
        (dates - days[0]).astype(int),
    )
    labels = {"dates": dates.astype(str), "keys": [folder.name] * len(at), "assimilate": matched}
    prior = prior_at(round(float(heads[matched].mean()), 2))
    model = one_by_one(lambda member: run(member, weather)[at])
    name, teams = f"{folder.name}-{run.__name__}", dict(zip(TEAMS, figures, strict=True))
    for seed in seeds:
        request = external(prior, seed, values=heads, std=0.02, **labels)
        yield Case(name, "wells", tuning, request, model, teams=teams)


def cases(tuning: bool, seeds: list[int]) -> Iterator[Case]:
    if folder := sample_folder("real_wells"):
        for name in WELLS:
            yield from well_cases(folder / name, tuning, seeds)
