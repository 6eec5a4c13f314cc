"""The files of PESTPP-IES that its users' scripts read, as it lays them out."""

import csv
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np

from etda_core.analysis.statistics import describe
from etda_core.cases.base import BASE, MEAN, Case
from etda_core.cases.members import member_names, scalar_table, write_table
from etda_core.errors import required
from etda_core.formats.tables.ensemble_csv import text_cell
from etda_core.models.simulators.base import Values
from etda_core.priors.members import MemberId
from etda_core.problem import Problem
from etda_core.problem.screening import outliers
from etda_core.support.arrays import IntArray, Matrix, Vector
from etda_core.support.files import whole_file
from etda_core.support.streams import member_normals

_STATISTICS = ("iteration", "total_runs", "mean", "standard_deviation", "min", "max")
_RANGE = ("mean", "std", "min", "max", "stat_min", "stat_max")
Line = Sequence[float | str]


class ReportFiles:
    """`before_writing` is told each file's path."""

    def __init__(
        self, case: Case, problem: Problem, folder: Path, before_writing: Callable[[Path], None]
    ) -> None:
        self._case, self._problem, self._folder = case, problem, folder
        self._objective, self._observations = required(case.objective), problem.observations
        self._before_writing = before_writing
        self._members = member_names(problem, np.arange(problem.size))

    def last_iteration(self) -> int:
        return max((int(row[0]) for row in self._rows("phi.actual.csv")), default=0)

    def write_iteration(
        self, number: int, runs: int, positions: IntArray, values: Values, predictions: Matrix
    ) -> None:
        runs += self._problem.size if self._case.first_pass else 0
        ids = member_names(self._problem, positions)
        table = scalar_table(self._case, self._problem, positions, values)
        self._write_ensembles(str(number), ids, table, predictions)
        if number == 0:
            self._write_conflicts(predictions, self._write_noise())
        for tag in (f"{number}.{BASE}", BASE):
            if BASE in ids:
                self._write_member(tag, table[ids.index(BASE)], predictions[ids.index(BASE)])
            elif ids[0] in self._members:  # It was lost, and an earlier one must not pass for it.
                for ending in ("par", "rei"):
                    self._new(f"{tag}.{ending}").unlink(missing_ok=True)
        squares = self._squares(predictions, self._observations.values)
        self._add_phi("actual", number, runs, ids, squares)
        self._add_phi("meas", number, runs, ids, self._squares(predictions, self._noisy(positions)))
        self._add_group_phi(number, runs, ids, squares)

    def write_single(self, name: str, position: int, values: Values, predictions: Matrix) -> None:
        """Write the one run of NOPTMAX -2."""
        table = scalar_table(self._case, self._problem, np.array([position]), values)
        self._write_ensembles(name if name == MEAN else f"real{name}", [name], table, predictions)
        self._write_member(name, table[0], predictions[0])
        self._members = [name]
        squares = self._squares(predictions, self._observations.values)
        self._add_phi("actual", 0, 1, [name], squares)
        self._add_group_phi(0, 1, [name], squares)

    def _write_ensembles(
        self, tag: str, ids: list[MemberId], table: Matrix, predictions: Matrix
    ) -> None:
        write_table(self._new(f"{tag}.par.csv"), ids, self._case.scalar_names, table)
        write_table(self._new(f"{tag}.obs.csv"), ids, self._observations.names, predictions)

    def _write_member(self, tag: str, scalars: Vector, predictions: Vector) -> None:
        rules = self._case.simulator.get("scalars", {})
        lines = ["single point"]
        for name, value in zip(self._case.scalar_names, scalars.tolist(), strict=True):
            rule = rules.get(name, {})
            lines.append(
                f"{name:<20} {value:<24} {rule.get('scale', 1.0)} {rule.get('offset', 0.0)}"
            )
        self._write(f"{tag}.par", lines)
        measured = self._observations.values
        columns = (measured, predictions, measured - predictions, self._weights)
        rows = zip(self._observations.names, self._objective.groups, *columns, strict=True)
        header = ("Name", "Group", "Measured", "Modelled", "Residual", "Weight")
        cells = (" ".join(f"{cell!s:<24}" for cell in row).rstrip() for row in (header, *rows))
        self._write(f"{tag}.rei", ["MODEL OUTPUTS", "", *cells])

    def _noisy(self, positions: IntArray) -> Matrix:
        """Return the observed values with each member's noise. The base and bounds have none."""
        observations, objective = self._observations, self._objective
        values, used = np.tile(observations.values, (len(positions), 1)), observations.assimilate
        if not used.any():
            return values
        scores = member_normals(self._problem.seed, "obs+noise", positions, int(used.sum()))
        noise = np.array([observations.assimilated.colour(row) for row in scores])
        std = np.where(np.isnan(objective.noise), observations.std, objective.noise)
        noise *= (std / observations.std * (observations.sides == 0))[used]
        for row, member in enumerate(member_names(self._problem, positions)):
            if str(member) in objective.noisy:
                values[row, used] = objective.noisy[str(member)]
            elif member != BASE:
                values[row, used] += noise[row]
        return values

    def _write_noise(self) -> Matrix:
        noisy, names = self._noisy(np.arange(self._problem.size)), self._observations.names
        write_table(self._new("obs+noise.csv"), self._members, names, noisy)
        weights = np.broadcast_to(self._objective.weights, noisy.shape)
        write_table(self._new("weights.csv"), self._members, names, weights)
        return noisy

    def _write_conflicts(self, predictions: Matrix, noisy: Matrix) -> None:
        if len(predictions) < 2:
            return
        observations, columns = self._observations, []
        rule = None if observations.spec.drop_flagged else self._objective.conflict_rule
        found = outliers(observations, describe(predictions), rule)
        observed, simulated = noisy[:, found], predictions[:, found]
        for members in (observed, simulated):
            mean, std = members.mean(axis=0), members.std(axis=0, ddof=1)
            reach = observations.spec.outlier_threshold * std
            columns += [mean, std, members.min(0), members.max(0), mean - reach, mean + reach]
        columns.append(np.maximum(columns[8] - columns[3], columns[2] - columns[9]))
        header = [f"{side}_{one}" for side in ("obs", "sim") for one in _RANGE]
        rows = zip(compress(observations.names, found), *columns, strict=True)
        self._write("0.pdc.csv", map(_joined, [("name", *header, "distance"), *rows]))

    @cached_property
    def _weights(self) -> Vector:
        """With 0 for the conflicts that are dropped."""
        drops = self._observations.spec.drop_flagged
        dropped = {row[0] for row in self._rows("0.pdc.csv")} if drops else set()
        return self._objective.weights * [name not in dropped for name in self._observations.names]

    def _squares(self, predictions: Matrix, observed: Matrix) -> Matrix:
        """Return the terms of PEST's objective function. A bound counts only if it is broken."""
        residuals = predictions - observed
        residuals[self._observations.sides * residuals < 0] = 0
        return (residuals * self._weights) ** 2

    def _add_phi(
        self, kind: str, number: int, runs: int, ids: Sequence[MemberId], squares: Matrix
    ) -> None:
        phi = squares.sum(axis=1)
        by_id = dict(zip(ids, phi.tolist(), strict=True))
        row = [number, runs, phi.mean(), phi.std(ddof=min(1, len(phi) - 1)), phi.min(), phi.max()]
        row += [by_id.get(member, "") for member in self._members]
        self._extend(f"phi.{kind}.csv", [*_STATISTICS, *self._members], number, [row])

    def _add_group_phi(
        self, number: int, runs: int, ids: Sequence[MemberId], squares: Matrix
    ) -> None:
        index = {group: n for n, group in enumerate(dict.fromkeys(self._objective.groups))}
        labels = [index[group] for group in self._objective.groups]
        rows = (
            [number, runs, member, member, *np.bincount(labels, own)]
            for member, own in zip(ids, squares, strict=True)
        )
        header = [*_STATISTICS[:2], "obs_realization", "par_realization", *index]
        self._extend("phi.group.csv", header, number, rows)

    def _extend(self, ending: str, header: Line, number: int, rows: Iterable[Line]) -> None:
        """A round that was cut short before its checkpoint is reported again."""
        earlier = [line for line in self._lines(ending) if int(line.partition(",")[0]) < number]
        self._write(ending, [_joined(header), *earlier, *map(_joined, rows)])

    def _lines(self, ending: str) -> list[str]:
        path = self._path(ending)
        return path.read_text(encoding="utf-8").splitlines()[1:] if path.exists() else []

    def _rows(self, ending: str) -> Iterable[list[str]]:
        return csv.reader(self._lines(ending))

    def _write(self, ending: str, lines: Iterable[str]) -> None:
        with whole_file(self._new(ending)) as stream:
            stream.write("".join(f"{line}\n" for line in lines).encode())

    def _path(self, ending: str) -> Path:
        return self._folder / f"{self._case.path.stem}.{ending}"

    def _new(self, ending: str) -> Path:
        self._before_writing(path := self._path(ending))
        return path


def _joined(cells: Line) -> str:
    return ",".join(map(text_cell, cells))
