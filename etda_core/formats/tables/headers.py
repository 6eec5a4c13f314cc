"""What the headers of a table of observations usually mean."""

import re

from etda_core.formats.tables.layout import DATE_HEADERS, TIME_HEADERS, simplified

PLAIN = {
    "value": "value|values|obsval|observed|observedvalue|measured",
    "std": "std|stdev|stddev|standarddeviation|sd|sigma|error|uncertainty",
    "weight": "weight|weights",
    "name": "name|names|obsnme|obsname|observationname",
    "x": "x|east|easting",
    "y": "y|north|northing",
    "z": "z",
    "kind": "kind|kinds",
    "assimilate": "assimilate",
    "key": "key|keys|responsekey",
}
"""A column with one of these headers has the role, and must fit it."""

_OF_A_VALUE = (
    "(?:obs|observed|meas|measured|static|mean|average|avg|gw|groundwater|water|piezometric"
    "|potentiometric|hydraulic|oil|gas|liquid|value|elev|elevation|(?:19|20)[0-9]{2}){0,3}"
)
_MEASURED = (
    "heads?|levels?|watertable|(?:water|gw|groundwater)elev(?:ation)?|wl|gwl|rswl|stage|drawdown"
    "|pressure|bhp|rate|flow|flowrate|discharge|conc|concentration|hobs"
)
_VALUE = f"{_OF_A_VALUE}({_MEASURED}){_OF_A_VALUE}"
_ERROR = f"(?:{PLAIN['std']}|errs?|errors|stderr|standarderror)"
_OF_AN_AXIS = (
    "(?:utm(?:zone)?(?:[0-9]{2}[ns]?)?|coord|coordinate|point|pos|position|loc|local|proj|grid"
    "|model|map|mga[0-9]{0,4}|bng|nad[0-9]{2}){0,2}"
)
LIKELY = {
    "value": f"{PLAIN['value']}|{_VALUE}|obs|observation|obsvalue|measurement|measuredvalue",
    "std": f"(?:obs|measurement|{_VALUE})?{_ERROR}|{_ERROR}{_VALUE}",
    "x": f"{_OF_AN_AXIS}(?:x|east|eastings?){_OF_AN_AXIS}|utme|xc|rechtswert",
    "y": f"{_OF_AN_AXIS}(?:y|north|northings?){_OF_AN_AXIS}|utmn|yc|hochwert",
    "key": "vector|summaryvector|summarykey|response",
    "date": "|".join(DATE_HEADERS),
    "time": "|".join(TIME_HEADERS),
    "layer": "layer|modellayer",
    "relation": "relation|relations|qualifier",
}
"""These are tried for a role that is still open, on a header's `quantity`."""
TERSE = {"value": "h", "x": "e", "y": "n"}
"""These count only beside a column of wells, for in a logger's table they would be wells."""

NAMING_SITES = ("id", "well", "wellname", "wellid", "station", "site")
"""These name the observations if nothing else does and they never repeat."""
SITES = (
    *NAMING_SITES[1:],
    "(?:obs|observation|monitoring)?(?:well|site|station|bore|borehole|piezometer|location)"
    "(?:id|no|number|name|code)?",
    "id|obsid|pointid",
)
"""The likeliest first."""
NO_WELLS = (
    "|unnamed0|no|nr|index|record|recordno|scan|row|(?:water|air)?temp(?:erature)?c?|batt(?:ery)?"
    "(?:v|voltage)?|baro(?:metric)?(?:pressure)?|rain(?:fall)?|precip(?:itation)?|conductivity|ec"
    "|year|month|day"
)
"""What else a logger writes."""
DEGREES = "(?:dec)?(?:lon|long|lng|longitude|lat|latitude)(?:dd|deg|va|wgs84)?"

# Not a percentage, which would change what the column means.
_UNIT_IN_BRACKETS = re.compile(r"[(\[（]([^%]*)[)\]）]$")
_UNIT_SUFFIX = re.compile(
    r"[ _/-]+((?:[kcm]?m|ft|feet)(?:[ _]?(?:asl|amsl|msl|aod|ahd|nap))?|bar[ag]?|psi[ag]?|[kmh]?pa"
    r"|s?m3[_/]?(?:[sdh]|day)|l[_/]?s|mg[_/]?l|gpm|cfs|[sdh]|sec|seconds|min|minutes|hours|days?"
    r"|years?)$",
    re.I,
)
_LENGTH = re.compile(r"([kcm]?m|ft)(asl|amsl|msl|aod|ahd|nap)?")
_DEPTH = re.compile(r"bgl|bgs|btoc|bmp|below|dtw|depth.?to|(water|level).*depth", re.I)
_ANGLE = re.compile(r"[(\[](deg|°|lon|lat|dd\b|decimal)", re.I)
_KINDS = dict.fromkeys(("flow", "flowrate", "discharge"), "flow") | {"drawdown": "drawdown"}


def means(pattern: str, name: str) -> bool:
    return re.fullmatch(pattern, name) is not None


def without_unit(header: str) -> str:
    return _UNIT_IN_BRACKETS.sub("", header).strip()


def bare(header: str) -> str:
    """Return a header simplified, and without a unit in brackets."""
    return simplified(without_unit(header).replace("%", "percent"))


def quantity(header: str) -> str:
    """Return a header simplified, and without its unit."""
    return bare(_UNIT_SUFFIX.sub("", without_unit(header)))


def is_usual(header: str) -> bool:
    return means(
        "|".join([*PLAIN.values(), LIKELY["value"], "dates?|datetime|index"]), bare(header)
    )


def is_depth(header: str) -> bool:
    """A level below the ground or the casing falls where the head rises."""
    return _DEPTH.search(header) is not None


def is_in_degrees(header: str) -> bool:
    is_axis = means(f"{LIKELY['x']}|{LIKELY['y']}", bare(header))
    return means(DEGREES, bare(header)) or (is_axis and _ANGLE.search(header) is not None)


def kind_of(header: str) -> str | None:
    """Return the kind of observation, where a header shows that it is no head."""
    match = re.fullmatch(_VALUE, quantity(header))
    return _KINDS.get(match[1]) if match else None


def length_unit(header: str) -> str | None:
    unit = _UNIT_IN_BRACKETS.search(header) or _UNIT_SUFFIX.search(header)
    length = unit and _LENGTH.fullmatch(simplified(unit[1]).replace("feet", "ft"))
    return length[1] if length else None


def well_in(header: str) -> str:
    """Return the simplified name of the well in a logger's header, such as head_w1_m."""
    return re.sub(f"^{_VALUE}(?=.)|(?<=.){_VALUE}$", "", quantity(header), count=1)


def well_with_error(header: str) -> str | None:
    """Return the simplified name of the well whose error a column such as w1_std holds."""
    match = re.fullmatch(f"(.+?){_ERROR}|{_ERROR}(.+)", quantity(header))
    return match and (match[1] or match[2])
