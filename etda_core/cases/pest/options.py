"""A control file's settings. Those that state the problem are followed, and those that only steer
the search of PESTPP-IES are not.
"""

import difflib
from collections.abc import Sequence

from etda_core.cases.base import Case
from etda_core.formats.case_files import Place, named_file
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import listed, quoted
from etda_core.formats.pest.control import ControlFile
from etda_core.formats.pest.matrices import NamedMatrix, read_matrix
from etda_core.formats.pest.sections import Option
from etda_core.formats.pest.syntax import fortran_number, number, whole_number
from etda_core.support.arrays import Matrix
from etda_core.support.limits import Limits

_COPIES = 3
"""Of an ensemble in a translation: as read, with the base member, and by prior entry."""
_ALIASES = {
    "ies_parameter_ensemble": ("ies_par_en", "ies_parameter_csv", "ies_par_csv"),
    "ies_observation_ensemble": ("ies_obs_en", "ies_observation_csv", "ies_obs_csv"),
    "ies_weight_ensemble": ("ies_weight_en", "ies_weights_en", "ies_weights_ensemble"),
    "ies_restart_observation_ensemble": ("ies_restart_obs_en",),
    "ies_restart_parameter_ensemble": ("ies_restart_par_en",),
    "ies_include_base": ("ies_add_base",),
    "parcov": ("parameter_covariance", "parcov_filename"),
    "obscov": ("observation_covariance", "obscov_filename"),
    "random_seed": ("rand_seed",),
    "forecasts": ("predictions",),
}
_MEANT = {alias: name for name, aliases in _ALIASES.items() for alias in aliases}
_FOLLOWED = {
    *_ALIASES,
    *("npar", "nobs", "ntplfle", "precis", "dpoint", "noptmax", "par_sigma_range", "max_run_fail"),
    *("ies_num_reals", "ies_enforce_bounds", "ies_csv_by_reals", "ies_drop_conflicts"),
    *("ies_pdc_sigma_distance", "overdue_giveup_minutes", "additional_ins_delimiters"),
    *("overdue_giveup_fac", "tpl_force_decimal", "fill_tpl_zeros", "enforce_tied_bounds"),
    *("tie_by_group", "ies_run_realname", "ies_phi_factor_file", "ies_phi_factors_by_real"),
}
# By the start of their names. Switched off, they go unmentioned.
_IN_ITS_PLACE = {
    ("ies_localizer", "ies_loc_file"): "ipls guards against chance correlations by itself",
    ("ies_no_noise",): "the posterior has the spread that the observations' errors leave",
    ("ies_n_iter_",): "ipls keeps the prior in every round, so no spread has to be put back",
    ("ies_reg_fac",): "the prior holds the parameters, at its full weight",
    ("ies_multimodal_alpha",): "ipls finds one mode, and --method tempered_etpf several",
}
_OFF_AT = {"ies_multimodal_alpha": 1}
_IDLE_ALONE = "ies_localizer_forgive"
# How PESTPP-IES looks for the posterior, and what it saves.
_IES_OWN = tuple(
    f"ies_{start}"
    for start in (
        *("lambda", "init", "use_", "subset", "verbose", "save", "num_threads", "debug", "accept"),
        *("bad_phi", "autoadaloc", "center_on", "group_draws", "loc", "enforce_chglim", "aal_"),
        *("ordered_binary", "upgrades_in_memory", "update_by_reals", "mda_", "multimodal_"),
        "reinflate_",
    )
)
_OTHER_PROGRAMS = ("sqp_", "mou_", "opt_", "glm_", "gsa_", "sweep_")
_READ_SECTIONS = {
    *("control data", "parameter data", "observation data", "observation groups"),
    *("parameter groups", "model command line", "model input/output", "model input"),
    "model output",
}


class Options:
    def __init__(self, control: ControlFile, case: Case) -> None:
        self._given = {_MEANT.get(name, name): one for name, one in control.options.items()}
        self._case, self._folder = case, case.path.parent
        for name, option in self._given.items():
            if name not in _FOLLOWED:
                self._sort(option)
        case.unused += [f"* {name}" for name in control.sections if name not in _READ_SECTIONS]

    def _sort(self, option: Option) -> None:
        name, value = option.name, option.value.lower()
        is_off = value in ("", "false", "f") or fortran_number(value) in (0, _OFF_AT.get(name, 0))
        texts = (text for starts, text in _IN_ITS_PLACE.items() if name.startswith(starts))
        instead, has_cycles = next(texts, None), name.startswith("da_")
        near = difflib.get_close_matches(name, [*_FOLLOWED, *_MEANT], n=1, cutoff=0.88)
        if (instead or has_cycles) and (is_off or name.startswith(_IDLE_ALONE)):
            self._case.unused.append(name)
        elif instead:
            self._case.notes.append(f"{name} steers the search of PESTPP-IES. In etda, {instead}.")
        elif has_cycles:
            cause = f"{name} would change the answer, and etda lacks it"
            self._case.refuse(option.at, cause, "Cycles of PESTPP-DA are not run: remove it.")
        elif (near or name.startswith("ies_")) and not name.startswith(_IES_OWN + _OTHER_PROGRAMS):
            remedy = f"Is it {near[0]}?" if near else "Remove it, if it does not matter."
            self._case.refuse(option.at, f"the option {quoted(name)} is not known", remedy)
        else:
            self._case.unused.append(name)

    def at(self, name: str) -> Place:
        return self._given[name].at

    def text(self, name: str) -> str:
        return self._given[name].value if name in self._given else ""

    def items(self, name: str) -> list[str]:
        return self.text(name).lower().replace(",", " ").split()

    def flag(self, name: str, default: bool) -> bool:
        value = self.text(name).lower()
        if value not in ("", "true", "t", "1", "false", "f", "0"):
            self._case.refuse(self.at(name), f"{name} is {quoted(value)}", "Give true or false.")
        return value in ("true", "t", "1") if value else default

    def whole(self, name: str, least: int) -> int | None:
        if option := self._given.get(name):
            with self._case.gathering():
                if (value := whole_number(option.value, name, option.at)) >= least:
                    return value
                raise option.at.fault(f"{name} is {value}", f"Give at least {least}.")
        return None

    def positive(self, name: str) -> float | None:
        if option := self._given.get(name):
            with self._case.gathering():
                if (value := number(option.value, name, option.at)) > 0:
                    return value
                raise option.at.fault(f"{name} is {value:g}", "Give a positive number.")
        return None

    def file(self, name: str) -> SourceFile | None:
        if not self.text(name):
            return None
        source = named_file(self._folder, self.text(name), self.at(name))
        self._case.sources.append(source.path)
        return source

    def ensemble(self, name: str) -> "EnsembleFile | None":
        if (source := self.file(name)) is None:
            return None
        matrix = read_matrix(source, csv_by_rows=self.flag("ies_csv_by_reals", True))
        return EnsembleFile(source, matrix)


class EnsembleFile:
    """Members in rows, and parameters or observations in columns."""

    def __init__(self, source: SourceFile, matrix: NamedMatrix) -> None:
        matrix.check_size(source, Limits.from_environment())
        self.at, self.members, self._matrix = Place(source), matrix.rows, matrix
        self._columns = {name: column for column, name in enumerate(matrix.columns)}

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def put_first(self, members: Sequence[str], *, only: bool = False) -> None:
        rows = {member: row for row, member in enumerate(self.members)}
        self.members = list(members if only else dict.fromkeys([*members, *rows]))
        values = self._matrix.values[[rows[member] for member in self.members]]
        self._matrix = NamedMatrix(values, self.members, self._matrix.columns)

    def of(self, names: Sequence[str]) -> Matrix:
        if absent := [name for name in names if name not in self]:
            raise self.at.fault(f"has no column for {listed(absent)}", "Add them.")
        size = _COPIES * 8 * len(self.members) * len(names)
        what = f"bytes to work on {len(self.members):,} members of {len(names):,} values"
        Limits.from_environment().check("memory_bytes", size, str(self.at), what)
        return self._matrix.dense([self._columns[name] for name in names])
