"""A simulation written again, with its properties multiplied."""

import re
from pathlib import Path

import numpy as np

from etda_core.models.simulators.programs.base import Factors, fitted
from etda_core.models.simulators.programs.modflow.files import MAIN, block_text
from etda_core.models.simulators.programs.modflow.simulation import Package, Simulation
from etda_core.models.simulators.programs.modflow.stresses import (
    FOLDER,
    LeftAloneError,
    Stress,
    array_entries,
    array_text,
    replaced,
    stress_of,
)
from etda_core.support.arrays import FloatArray

HEADS = "etda.obs"
"""The observation package that a run gets, if the model has none."""
MOST_SPECIFIC_YIELD = 0.5
_RATES = {"rch": "recharge", "wel": "pumping"}


def multiplier_of(package: Package) -> str:
    return _RATES.get(package.type, f"{package.name}_conductance")


class Writer:
    def __init__(self, simulation: Simulation) -> None:
        self.simulation, files = simulation, simulation.files
        self.stresses: list[Stress] = []
        self.left_alone: dict[Package, str] = {}
        for package in simulation.packages:
            try:
                self.stresses += filter(None, [stress_of(simulation, package)])
            except LeftAloneError as reason:
                self.left_alone[package] = str(reason)
        self._gridded = [
            (package.file, files.text(package.file), block, array_entries(block.body))
            for package in simulation.of_type("npf") + simulation.of_type("sto")
            for block in files.blocks(package.file, "griddata")
        ]
        self._flow_options = files.options(simulation.of_type("npf")[0].file)
        # With CONTINUE, a run that does not converge would end as if it had.
        self._of_a_run = {MAIN: re.sub(r"(?im)^[ \t]*continue\b.*", "", files.text(MAIN))}
        if not simulation.of_type("obs"):
            block = next(files.blocks(name := simulation.name_file, "packages"))
            self._of_a_run[name] = replaced(files.text(name), block, f"{block.body}\nOBS6 {HEADS}")
            self._of_a_run[HEADS] = block_text("OPTIONS", "")

    def write(self, folder: Path, factors: Factors, *, for_run: bool) -> None:
        texts, shape = dict(self._of_a_run if for_run else {}), self.simulation.shape
        arrays, changed = self._arrays(factors), dict[str, bytes]()
        for file, text, block, entries in self._gridded:
            own = [name for name in arrays if (name if name != "k33" else "k") in entries]
            for name in own:
                layers = {
                    f"{FOLDER}/{name}_{at}.txt": one for at, one in enumerate(arrays[name], 1)
                }
                changed |= {path: array_text(layer) for path, layer in layers.items()}
                controls = "".join(f"    OPEN/CLOSE '{path}'\n" for path in layers)
                entries = entries | {name: f"  {name} LAYERED\n{controls}"}
            texts |= {file: replaced(text, block, "".join(entries.values()))} if own else {}
        for stress in self.stresses:
            name = multiplier_of(stress.package)
            if name in factors or f"{name}_by_period" in factors:
                cells = {"recharge": (1, *shape[1:]), "pumping": shape}.get(name, (1,))
                # A forecast's added periods are as the user wrote them.
                given = np.ravel(factors.get(f"{name}_by_period", []))
                by_period = np.append(given, np.ones(len(self.simulation.ends)))
                changed |= stress.written(fitted(factors, name, cells), by_period)
        changed |= {name: text.encode(errors="surrogateescape") for name, text in texts.items()}
        self.simulation.files.write(folder, changed)

    def vertical(self) -> FloatArray:
        """Return the conductivity K33 itself, which the model may leave out or give as a ratio."""
        arrays = self.simulation.arrays
        if "k33" in arrays and "k33overk" in self._flow_options:
            return arrays["k33"] * arrays["k"]
        return arrays.get("k33", arrays["k"])

    def _arrays(self, factors: Factors) -> dict[str, FloatArray]:
        """Return those that change."""
        given, shape = self.simulation.arrays, self.simulation.shape
        found: dict[str, FloatArray] = {
            name: given[name] * fitted(factors, name, shape)
            for name in ("k", "ss", "sy")
            if name in factors and name in given
        }
        if "k" in factors and "k22" in given and "k22overk" not in self._flow_options:
            found["k22"] = given["k22"] * fitted(factors, "k", shape)
        if "k33" in factors:
            found["k33"] = given.get("k33", given["k"]) * fitted(factors, "k33", shape)
            if "k33" in given and "k33overk" in self._flow_options:
                found["k33"] /= fitted(factors, "k", shape)
        if "sy" in found:
            found["sy"] = np.minimum(found["sy"], np.maximum(given["sy"], MOST_SPECIFIC_YIELD))
        return found
