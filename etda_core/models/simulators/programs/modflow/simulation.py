"""What a simulation holds: its packages, grid, arrays and periods."""

import gc
import io
import os
import re
import tempfile
import warnings
from collections import Counter
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from etda_core.errors import InvalidInputError, InvalidRequestError
from etda_core.formats.case_files import Place
from etda_core.formats.faults import listed
from etda_core.models.simulators.programs.modflow.files import MAIN, Files, block_text
from etda_core.support.arrays import FloatArray, Vector
from etda_core.support.limits import Limits

_ARRAYS = {"npf": ("k", "k22", "k33"), "sto": ("ss", "sy", "iconvert"), "ic": ("strt",)}
_REPEATED = re.compile(rb"(?<![^\s,])(\d{1,12})\*([-+.\d][^\s,]*)")
_DOUBLE = re.compile(rb"(?<![^\s,])([-+]?[.\d]+)[dD](?=[-+]?\d+(?![^\s,]))")
_NOT_HANDLED = {
    "tvk6": ("K that changes with time (TVK6) would replace the multiplied K", "Take it out."),
    "tvs6": ("storage that changes with time (TVS6) would replace the multiplied", "Take it out."),
    "netcdf": ("input from NetCDF cannot be multiplied", "Write the arrays as text."),
}


@dataclass(frozen=True)
class Package:
    type: str
    """Such as "npf"."""
    file: str
    name: str
    """Its own, or else its type, in letters, digits and underscores."""


class Simulation:
    def __init__(self, main: Path) -> None:
        self.files = Files(main)
        self.name_file = self._only_model()
        self.packages = self._packages()
        self._refuse_what_is_not_handled()
        self.arrays: dict[str, FloatArray] = {}
        """By MODFLOW's names, each shaped as the cells. What the model leaves out is absent."""
        self.recharge: dict[str, dict[int, FloatArray]] = {}
        """By file and period from 0, the arrays of the packages that are read as arrays."""
        self._read_with_flopy()
        if "k" not in self.arrays:
            raise self.files.at(self.of_type("npf")[0].file).fault("has no array K", "Add it.")
        timing = self.files.options(next(self.files.blocks(MAIN, "timing")).rows()[0][1])
        self.time_unit = "".join(timing.get("time_units", [])[:1]).lower()
        self.start_date = "".join(timing.get("start_date_time", [])[:1]).upper() or None
        grid = self.files.options((self.of_type("dis") + self.of_type("disv"))[0].file)
        self.length_unit = "".join(grid.get("length_units", [])[:1]).lower()
        self.is_steady = np.full(len(self.ends), not self.of_type("sto"))
        for package in self.of_type("sto"):
            for block in self.files.blocks(package.file, "period"):
                for row in block.rows()[:1]:
                    self.is_steady[int(block.suffix[0]) - 1 :] = row[0].lower() != "transient"
        self._stamps = _stamps(self.files)

    @property
    def shape(self) -> tuple[int, ...]:
        """(layers, rows, columns) for DIS, and (layers, cells) for DISV."""
        return tuple(self.active.shape)

    @property
    def is_current(self) -> bool:
        return self._stamps == _stamps(self.files)

    def of_type(self, type: str) -> list[Package]:
        return [one for one in self.packages if one.type == type]

    def _only_model(self) -> str:
        at, models = self.files.at(MAIN), self._rows(MAIN, "models")
        if not models:
            remedy = "Name a MODFLOW 6 simulation's mfsim.nam. mf5to6 converts older models."
            raise at.fault("has no MODELS block", remedy)
        if len(models) > 1 or models[0][0].lower() != "gwf6" or len(models[0]) < 2:
            kinds = ", ".join(
                f"{row[0].upper()} {' '.join(row[2:3])}".strip() for row in models[:6]
            )
            remedy = "Match one groundwater flow model (GWF6) alone, or wire it for PEST."
            raise at.fault(f"has the model{'s' * (len(models) > 1)} {kinds}", remedy)
        return models[0][1]

    def _rows(self, name: str, block: str) -> list[list[str]]:
        return [row for one in self.files.blocks(name, block) for row in one.rows()]

    def _packages(self) -> list[Package]:
        packages, seen = [], Counter[str]()
        for type, file, *rest in (row for row in self._rows(self.name_file, "packages") if row[1:]):
            type = type.lower().removesuffix("6")
            name = re.sub(r"[^a-z0-9]+", "_", "".join(rest[:1]).lower()).strip("_")[:24]
            name = name if name[:1].isalpha() else f"{type}_{name}".rstrip("_")
            seen[name] += 1
            packages.append(Package(type, file, name + f"_{seen[name]}" * (seen[name] > 1)))
        return packages

    def _refuse_what_is_not_handled(self) -> None:
        at, faults = self.files.at(self.name_file), []
        if self.of_type("disu"):
            faults.append(at.fault("has a DISU grid", "Use DIS or DISV, or wire it for PEST."))
        elif not self.of_type("dis") + self.of_type("disv") or not self.of_type("npf"):
            faults.append(at.fault("needs a DIS6 or DISV6 package, and an NPF6", "Add them."))
        for name in [self.name_file, *(one.file for one in self.packages if one.type in _ARRAYS)]:
            for keyword, rest in self.files.options(name).items():
                if keyword in _NOT_HANDLED and "".join(rest[:1]).lower() == "filein":
                    faults.append(self.files.at(name).fault(*_NOT_HANDLED[keyword]))
        if faults:
            raise InvalidRequestError(faults)

    def _read_with_flopy(self) -> None:
        at = self.files.at(MAIN)
        try:
            from flopy.mf6 import MFSimulation
        except ImportError:
            remedy = 'In etda\'s folder, run: pip install ".[modflow]"'
            raise at.fault("is read with FloPy, which is not installed", remedy) from None
        as_arrays = [
            one for one in self.of_type("rch") if "readasarrays" in self.files.options(one.file)
        ]
        kept = [one for one in self.packages if one.type in {"dis", "disv", *_ARRAYS}] + as_arrays
        listing = "".join(f"{one.type}6 '{one.file}' p{at}\n" for at, one in enumerate(kept))
        texts = {self.name_file: block_text("options", "") + block_text("packages", listing)}
        for file in (one.file for one in kept):  # FloPy cannot take every block from another file.
            blocks = self.files.blocks(file)
            texts[file] = "".join(
                block_text(" ".join([one.name, *one.suffix]), one.body) for one in blocks
            )
        with tempfile.TemporaryDirectory() as work, warnings.catch_warnings(action="ignore"):
            self.files.write(Path(work), {name: os.fsencode(one) for name, one in texts.items()})
            for name in filter(lambda one: Path(work, one).exists(), self.files.sources):
                _spell_out(Path(work, name), self.files.at(name))
            try:
                with redirect_stdout(io.StringIO()):
                    wanted = ["dis", "disv", "rch", "rcha", *_ARRAYS]
                    loaded = MFSimulation.load(sim_ws=work, verbosity_level=0, load_only=wanted)
                    self._take_grid((model := loaded.get_model()).modelgrid)
                    self.ends: Vector = np.cumsum(loaded.tdis.perioddata.array["perlen"])
                    """Of the periods."""
                    for position, one in enumerate(kept):
                        name = f"p{position}" if one in as_arrays else one.type
                        self._take_arrays(one, model.get_package(name))
                return
            except InvalidInputError:
                raise
            except Exception as error:  # FloPy raises all kinds.
                said = " ".join(str(error).replace(f"{work}/", "").split())[:400]
            gc.collect()  # It has left a file open.
        raise at.fault(f"FloPy cannot read the model: {said}", "See that mf6 runs it as it is.")

    def _take_grid(self, grid: Any) -> None:
        shape, x, y = grid.shape, grid.xvertices, grid.yvertices
        if grid.grid_type == "structured":
            nodes = np.stack([x, y], axis=-1)
            outlines = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], 2)
        else:
            turns = np.arange(max(map(len, x)))
            outlines = np.array(
                [
                    np.transpose(one)[turns.clip(max=len(one[0]) - 1)]
                    for one in zip(x, y, strict=True)
                ]
            )
        levels = np.vstack([np.ravel(grid.top), np.reshape(grid.botm, (shape[0], -1))])
        self.mesh = np.empty((*shape, outlines.shape[-2], 4))
        """As `priors.mesh` has it."""
        self.mesh[..., :2] = outlines
        self.mesh[..., 2], self.mesh[..., 3] = (
            one.reshape(*shape, 1) for one in (levels[:-1], levels[1:])
        )
        self.active = (
            np.reshape(np.ones(shape) if grid.idomain is None else grid.idomain, shape) > 0
        )

    def _take_arrays(self, package: Package, read: Any) -> None:
        if package.type == "rch":
            self.recharge[package.file] = {
                period: np.reshape(values, self.shape[1:]).astype(np.float64)
                for period, values in (read.recharge.get_data(apply_mult=True) or {}).items()
                if isinstance(values, np.ndarray)
            }
        stated = {
            row[0].lower() for row in self._rows(package.file, "griddata") if row[0][:1].isalpha()
        } if package.type in _ARRAYS else set()  # fmt: skip
        for name in stated.intersection(_ARRAYS.get(package.type, ())):
            values = np.asarray(getattr(read, name).array, dtype=np.float64)
            if values.size != self.active.size or not np.isfinite(values).all():
                cause = f"FloPy does not find a number for each cell in {listed([name])}"
                raise self.files.at(package.file).fault(cause, "Check the array.")
            self.arrays[name] = values.reshape(self.shape)


def _spell_out(copy: Path, at: Place) -> None:
    """FloPy knows neither Fortran's repeat counts, as in 4*1.5, nor its 1.5D+01."""
    if b"\0" in (content := copy.read_bytes())[:1024]:
        return
    if b"*" in content:
        count = sum(int(found[1]) for found in _REPEATED.finditer(content))
        Limits.from_environment().check("memory_bytes", 100 * count, str(at), "bytes of numbers")
        content = _REPEATED.sub(lambda found: b" ".join([found[2]] * int(found[1])), content)
    copy.write_bytes(_DOUBLE.sub(rb"\1e", content) if b"d" in content.lower() else content)


def _stamps(files: Files) -> list[tuple[int, int] | None]:
    stats = (path.stat() if path.exists() else None for path in files.sources.values())
    return [one and (one.st_mtime_ns, one.st_size) for one in stats]


@lru_cache(maxsize=4)
def _loaded(main: Path) -> Simulation:
    return Simulation(main)


def load(main: Path) -> Simulation:
    """Read it once for all who ask, and again after its files have changed."""
    if not _loaded(main).is_current:
        _loaded.cache_clear()
    return _loaded(main)
