"""Water displaces oil in one layer: three years of quarterly data are matched, and two forecast.

Both are incompressible, with no gravity or capillarity. With s the movable saturation and M the
oil's viscosity over the water's, the mobilities are s² and (1 − s)² / M, and water's share of the
flow is f(s) = s² / (s² + (1 − s)² / M). Each quarter solves ∇·(k λ ∇p) = −q once, and then
φ ∂s/∂t + ∇·(f v) = q by explicit upwind steps within the CFL limit. Injectors have a rate, and
producers a common pressure, to which the others are relative. Wells have Peaceman's index.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.aquifers import Request
from benchmarks.suite.case import Case, Values, draw, external, lognormal, one_by_one, stream_for
from benchmarks.suite.flow import factorise, fast, links, solve

QUARTERS, MATCHED, DAYS = 20, 12, 91.0
CELL, THICKNESS, MOVABLE_POROSITY, WELL_RADIUS, WATER_VISCOSITY = 25.0, 10.0, 0.12, 0.1, 0.5
DARCY = 0.008527
"""m³/day through 1 m² of 1 mD, at 1 bar/m and 1 cP."""
WELL_INDEX = 2 * np.pi / np.log(0.2 * CELL / WELL_RADIUS)


@fast
def water_share(s, ratio):
    return s * s / (s * s + (1 - s) * (1 - s) / ratio)


@fast
def flood(conductivity, ratio, injected, index, nx, steps):
    """Return steps × cells of pressure, of liquid and of water produced, and the last saturation.

    Volumes are in a cell's movable pore volumes and time in steps. `index` is a producer's index
    over its cell's conductivity, and 0 elsewhere. An injector's pressure is that in its well.
    """
    n = len(conductivity)
    s, padded = np.zeros(n), np.zeros(n + 2 * nx)
    f, west, east_of = padded[nx:], padded[nx - 1 :], padded[nx + 1 :]
    south, north_of = padded, padded[2 * nx :]
    pressure, liquid, water = np.zeros((steps, n)), np.zeros((steps, n)), np.zeros((steps, n))
    shares = water_share(np.linspace(0, 1, 201), ratio)
    steepest = 200 * np.max(shares[1:] - shares[:-1])
    for step in range(steps):
        mobile = conductivity * (s * s + (1 - s) * (1 - s) / ratio)
        east, north = links(mobile, nx)
        p = solve(factorise(east, north, index * mobile, nx), injected)
        liquid[step], pressure[step] = index * mobile * p, p + injected / (WELL_INDEX * mobile)
        # Into each cell from the west, east, south and north.
        a, b, c, d = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
        for i in range(n - 1):
            flux = east[i] * (p[i] - p[i + 1])
            a[i + 1], b[i] = max(flux, 0), max(-flux, 0)
        for i in range(n - nx):
            flux = north[i] * (p[i] - p[i + nx])
            c[i + nx], d[i] = max(flux, 0), max(-flux, 0)
        through = a + b + c + d + injected
        if not abs(liquid[step].sum() / injected.sum() - 1) < 1e-6 or not steepest < 100:
            return pressure * np.nan, liquid * np.nan, water * np.nan, s
        count = int(1.05 * steepest * min(through.max(), injected.sum())) + 1
        dt, mean_share = 1 / count, np.zeros(n)
        for _ in range(count):
            for i in range(n):
                f[i] = water_share(s[i], ratio)
                mean_share[i] += dt * f[i]
            for i in range(n):
                entering = a[i] * west[i] + b[i] * east_of[i] + c[i] * south[i] + d[i] * north_of[i]
                # The tiny term keeps s² ahead of the front from being subnormal, which is slow.
                s[i] += dt * (entering + injected[i] - through[i] * f[i]) + 1e-30
        water[step] = liquid[step] * mean_share
    return pressure, liquid, water, s


@dataclass(frozen=True)
class Pattern:
    name: str
    prior: Request
    injectors: dict[tuple[int, int], float]
    """m³/day, by column and row."""
    producers: list[tuple[int, int]]
    errors: tuple[float, float, float]
    """Of an injector's pressure in bar, an oil rate in m³/day and a water cut."""

    def predict(self, member: Values) -> np.ndarray:
        """Return series × quarters: injectors' pressures, then oil rates, then water cuts."""
        nx, to_pores = member["log_k"].shape[1], DAYS / (CELL**2 * THICKNESS * MOVABLE_POROSITY)
        conductivity = np.exp(member["log_k"]).ravel() * DARCY * THICKNESS / WATER_VISCOSITY
        into, out = ([y * nx + x for x, y in wells] for wells in (self.injectors, self.producers))
        injected, index = np.zeros((2, len(conductivity)))
        injected[into], index[out] = list(self.injectors.values()), WELL_INDEX
        ratio = float(member.get("viscosity_ratio", 5))
        p, liquid, water, _ = flood(
            conductivity * to_pores, ratio, injected * to_pores, index, nx, QUARTERS
        )
        liquid, water = liquid[:, out], water[:, out]
        return np.hstack([p[:, into], (liquid - water) / to_pores, water / liquid]).T


def log_k(nx: int, ny: int, median: float, **shape: object) -> Request:
    grid = {"nx": nx, "ny": ny, "size": [nx * CELL, ny * CELL]}
    return {"type": "gaussian_field", "mean": np.log(median), "grid": grid, **shape}


# Each injects about 1.1 movable pore volumes, so water breaks through within the matched years.
FIVE_SPOT = Pattern(
    "five-spot",
    {"log_k": log_k(19, 19, 200, std=1, range=250)},
    injectors={(9, 9): 165},
    producers=[(0, 0), (18, 0), (0, 18), (18, 18)],
    errors=(1, 2, 0.02),
)
LINE_DRIVE = Pattern(
    "line-drive",
    {
        "log_k": log_k(16, 28, 100, std=1.3, range=[450, 150], angle=70, covariance="spherical"),
        "viscosity_ratio": lognormal(8, 0.4),
    },
    injectors={(2, 0): 70, (8, 1): 80, (13, 0): 55},
    producers=[(4, 14), (12, 16), (1, 27), (8, 26), (14, 27)],
    errors=(2, 1.5, 0.03),
)


def cases(tuning: bool, seeds: list[int]) -> Iterator[Case]:
    pattern = FIVE_SPOT if tuning else LINE_DRIVE
    wells = (("I", pattern.injectors), ("P", pattern.producers), ("P", pattern.producers))
    series = [
        (f"{kind}:{letter}{n + 1}", (np.array(cell) + 0.5) * CELL, std)
        for kind, (letter, cells), std in zip(
            ("WBHP", "WOPR", "WWCT"), wells, pattern.errors, strict=True
        )
        for n, cell in enumerate(cells)
    ]
    keys, places, std = (np.repeat(part, QUARTERS, axis=0) for part in zip(*series, strict=True))
    times = np.tile(DAYS * np.arange(1, QUARTERS + 1), len(series))
    labels = {"keys": keys, "locations": places, "times": times}
    labels["assimilate"] = times <= MATCHED * DAYS
    for seed in seeds:
        stream = stream_for(pattern.name, seed)
        truth = draw(pattern.prior, stream)
        values = pattern.predict(truth).ravel() + stream.normal(0, std)
        request = external(pattern.prior, seed, values=values, std=std, **labels)
        yield Case(pattern.name, "waterflood", tuning, request, one_by_one(pattern.predict), truth)
