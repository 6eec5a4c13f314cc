"""Which of a control file's settings are followed, which do not matter, and which are refused."""

import difflib
from pathlib import Path

from etda_core.cases.base import Case
from etda_core.formats.case_files import named_file
from etda_core.formats.contents import SourceFile
from etda_core.formats.faults import quoted
from etda_core.formats.pest.control import ControlFile
from etda_core.formats.pest.sections import Option
from etda_core.formats.pest.syntax import fortran_number, number, whole_number

_ALIASES = {
    "ies_parameter_ensemble": ("ies_par_en", "ies_parameter_csv", "ies_par_csv"),
    "parcov": ("parameter_covariance", "parcov_filename"),
    "obscov": ("observation_covariance", "obscov_filename"),
    "random_seed": ("rand_seed",),
}
_MEANT = {alias: name for name, aliases in _ALIASES.items() for alias in aliases}
_FOLLOWED = {
    *_ALIASES,
    *("npar", "nobs", "ntplfle", "precis", "dpoint", "noptmax", "par_sigma_range", "max_run_fail"),
    *("ies_num_reals", "ies_enforce_bounds", "ies_csv_by_reals", "ies_drop_conflicts"),
    *("ies_pdc_sigma_distance", "overdue_giveup_minutes", "additional_ins_delimiters"),
    "overdue_giveup_fac",
}
# By the start of their names. Switched off, they are harmless.
_LACKING = {
    ("ies_obs", "ies_no_noise"): "Give the errors as weights, standard_deviation or obscov.",
    ("ies_weight", "ies_phi_factor"): "Put the weights that you mean in the observation data.",
    ("ies_restart", "ies_n_iter_"): "Remove it to start from the prior.",
    ("ies_localizer", "ies_loc_file"): "Remove it: etda's method guards against chance itself.",
    ("ies_reg_fac",): "Remove it: the prior is what holds the parameters.",
    ("ies_multimodal_alpha",): "Remove it, and try --method tempered_etpf.",
    ("enforce_tied_bounds",): "Narrow the parents' bounds instead.",
    ("tie_by_group",): "Tie the parameters in the parameter data.",
    ("da_",): "Cycles of PESTPP-DA are not run: remove it.",
}
_OFF_AT = {"ies_multimodal_alpha": 1}
_IDLE_ALONE = ("ies_localizer_forgive", "ies_phi_factors_by_real")
# How PESTPP-IES looks for the posterior, and what it saves.
_IES_OWN = tuple(
    f"ies_{start}"
    for start in (
        *("lambda", "init", "use_", "subset", "verbose", "save", "num_threads", "debug", "accept"),
        *("bad_phi", "autoadaloc", "include_base", "add_base", "center_on", "group_draws", "loc"),
        *("enforce_chglim", "ordered_binary", "upgrades_in_memory", "update_by_reals", "mda_"),
        *("run_realname", "aal_", "multimodal_", "reinflate_"),
    )
)
_READ_SECTIONS = {
    *("control data", "parameter data", "observation data", "observation groups"),
    *("parameter groups", "model command line", "model input/output", "model input"),
    "model output",
}


class Options:
    def __init__(self, control: ControlFile, case: Case) -> None:
        self._given = {_MEANT.get(name, name): one for name, one in control.options.items()}
        self._case = case
        for name, option in self._given.items():
            if name not in _FOLLOWED:
                self._sort(option)
        case.unused += [f"* {name}" for name in control.sections if name not in _READ_SECTIONS]

    def _sort(self, option: Option) -> None:
        name, value = option.name, option.value.lower()
        is_off = value in ("", "false", "f") or fortran_number(value) in (0, _OFF_AT.get(name, 0))
        is_off = is_off or name.startswith(_IDLE_ALONE)
        remedy = next((text for starts, text in _LACKING.items() if name.startswith(starts)), None)
        near = difflib.get_close_matches(name, [*_FOLLOWED, *_MEANT], n=1, cutoff=0.88)
        if remedy and not is_off:
            self._case.refuse(
                option.at, f"{name} would change the answer, and etda lacks it", remedy
            )
        elif not remedy and (near or (name.startswith("ies_") and not name.startswith(_IES_OWN))):
            remedy = f"Is it {near[0]}?" if near else "Remove it, if it does not matter."
            self._case.refuse(option.at, f"the option {quoted(name)} is not known", remedy)
        else:
            self._case.unused.append(name)

    def text(self, name: str) -> str:
        return self._given[name].value if name in self._given else ""

    def flag(self, name: str, default: bool) -> bool:
        value = self.text(name).lower()
        if value not in ("", "true", "t", "1", "false", "f", "0"):
            self._case.refuse(
                self._given[name].at, f"{name} is {quoted(value)}", "Give true or false."
            )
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

    def file(self, name: str, folder: Path) -> SourceFile | None:
        if not self.text(name):
            return None
        source = named_file(folder, self._given[name].value, self._given[name].at)
        self._case.sources.append(source.path)
        return source
