"""What a configuration says of the update."""

import re
import statistics
from collections.abc import Sequence

from etda_core.cases.base import Case, Choices
from etda_core.cases.ert.config import Config
from etda_core.formats.faults import quoted

_USUAL_RADIUS = 3000.0
"""ERT's, for an observation that gives none."""
_OLDER = {"LOCALIZATION": "ADAPTIVE", "DISTANCE_LOCALIZATION": "DISTANCE"}


def add_update(case: Case, config: Config, choices: Choices, radii: Sequence[float]) -> None:
    observations, method = case.request["observations"], choices.method_with(None)
    # ERT leaves out what lies far outside the ensemble, and what has no spread.
    observations |= {"drop_flagged": True, "outlier_rule": "distance"}
    if alpha := config.last("ENKF_ALPHA"):
        (text,) = alpha.take(1)
        if not re.fullmatch(r"(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?", text, re.I) or not float(text):
            raise alpha.at.fault(f"ENKF_ALPHA is {quoted(text)}", "Give a positive number.")
        observations["outlier_threshold"] = float(text)
    localization: dict[str, str] = {}
    for statement in config.all("ANALYSIS_SET_VAR"):
        module, name, value = (word.upper() for word in statement.take(3, 100)[:3])
        if module == "OBSERVATIONS":
            if name != "AUTO_SCALE":
                raise statement.at.fault(f"{quoted(name)} is not known", "Is it AUTO_SCALE?")
            observations["model_error"] = "learn"
        if module == "PARAMETERS":
            localization[name] = value
        elif name in _OLDER and value == "TRUE":
            localization |= dict.fromkeys(("FIELD", "SURFACE", "GEN_KW"), _OLDER[name])
        else:
            case.unused.append("ANALYSIS_SET_VAR")
    if "model_error" in observations:
        case.notes.append("For AUTO_SCALE, etda learns the model's error, of all observations.")
    kinds = {localization.get(one, "GLOBAL") for one in ("FIELD", "SURFACE") if config.all(one)}
    own: dict[str, str | float] | None
    if "DISTANCE" in kinds:
        own = {"type": "distance", "radius": statistics.median(radii or [_USUAL_RADIUS])}
    elif {"ADAPTIVE", "DISTANCE"} & {*kinds, localization.get("GEN_KW")}:
        own = {"type": "adaptive"}
    else:
        own = None
    if own and method.get("type") == "esmda" and not method.get("match_prior"):
        method = {"localization": own} | method
    elif own:
        case.notes.append(
            "LOCALIZATION steers ERT's update, and --method esmda follows it. "
            "ipls guards against chance correlations by itself."
        )
    case.request["method"] = method
