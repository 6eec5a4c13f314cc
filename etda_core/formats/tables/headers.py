"""What the headers of a table of observations usually mean."""

import re

from etda_core.formats.tables.layout import DATE_HEADERS, TIME_HEADERS, simplified
from etda_core.formats.tables.units import of_header, words_of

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
    "heads?|levels?|watertable|(?:water|watersurface|watertable|gw|groundwater)elev(?:ation)?|wl|gwl|rswl|stage|drawdown"
    "|pressure|bhp|rate|flow|flowrate|discharge|conc|concentration|hobs"
)
_VALUE = f"{_OF_A_VALUE}({_MEASURED}){_OF_A_VALUE}"
_ERROR = f"(?:{PLAIN['std']}|errs?|errors|stderr|standarderror)"
_OF_AN_AXIS = (
    "(?:utm(?:zone)?(?:[0-9]{2}[ns]?)?|[ck]oord[a-z]{0,6}|point|pos|position|loc|local|proj|grid"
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
    "(?:obs|observation|monitoring)?(?:well|site|station|bore|borehole|piezometer|locati(?:on|e))"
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
MILLISECONDS = "(?:100)?ms|msecs?|milliseconds?"
UTC_OFFSET = "tz|timezone|(?:utc|gmt|tz|timezone)offset|offsetfromutc"
QUANTITY = (
    "(?:param(?:eter)?|parm|variable|quantity|characteristic|analyte|determinand|observedproperty"
    "|measurementtype)(?:code|cd|name|nm|id|description)?|pcode"
)
"""A column that says what each row is."""
DATUM = "(?:vertical|level|reference|sl)datum(?:code|cd)?|datum|reference(?:level|point)?"
DEGREES = "(?:dec)?(?:lon|long|lng|longitude|lat|latitude)(?:dd|deg|va|wgs84)?"

# Not a percentage, which would change what the column means.
_UNIT_IN_BRACKETS = re.compile(r"[(\[（]([^%]*)[)\]）]$")
_UNIT_SUFFIX = re.compile(
    r"[ _/-]+((?:[kcm]?m|ft|feet)(?:[ _]?(?:asl|amsl|msl|aod|ahd|nap|navd ?[0-9]*|h2o))?"
    r"|met(?:er|re)s|(?:utc|gmt) ?[-+0-9:]*|m?bar[ag]?|psi[ag]?|[kmh]?pa"
    r"|s?m3[_/]?(?:[sdh]|day)|l[_/]?s|mg[_/]?l|gpm|cfs|[sdh]|sec|seconds|min|minutes|hours|days?"
    r"|years?)$",
    re.I,
)
_WATER = re.compile(r"water|level|head|piezom|dtw|\b(?:[sg]?wl|gw[le]?|wse|wte)\b")
_NO_READING = re.compile(
    r"screen|filter|bottom|total|rock|pump\b|intake|sensor|logger|drill|stick|sample|\bhole"
    r"|\b(?:sim|model|calc|comput|predict|resid|change|diff)"
    r"|(?:well|bore|borehole|casing) ?(?:depth|head)|depth of (?:well|bore)"
)
_UNIT_WORDS = re.compile(r"(?<=\w) (?:(?:in )?(?:[cm]?m|ft|feet)\b|a?m?sl|navd|ngvd|ahd|nap|aod).*")
_HEIGHT = "(?:level|elev|elevation|el|alt|altitude|height|rl|z)"
_GROUNDS = {
    "ground": f"{_HEIGHT}?(?:of)?(?:ground|land|surface|terrain){{1,2}}{_HEIGHT}?"
    f"|(?:gs|ls|lsd){_HEIGHT}|(?:wlm)?gse|gl|lsd|dem|dtm|altva|maaiveld|gok",
    "casing": f"{_HEIGHT}?(?:of)?(?:toc|topofcasing|casingtop|casing|collar|[mr]p|measuringpoint"
    f"|ref(?:erence)?point){_HEIGHT}?|ref(?:erence)?{_HEIGHT}|(?:wlm)?rpe|meetpunt|[pr]ok",
    "level": "elev|elevation|alt|altitude",
}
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


def has_role(header: str) -> bool:
    patterns = [*PLAIN.values(), *LIKELY.values(), *SITES]
    return means("|".join(patterns), quantity(header[:80]))


def is_measured(header: str, *, plainly: bool) -> bool:
    """Whether it heads values. A plain "value" may also head a list of settings."""
    pattern = LIKELY["value"] if plainly else _VALUE
    return means(pattern, quantity(header[:80])) or (
        of_header(header).is_depth and is_of_water(header)
    )


def is_elevation(header: str) -> bool:
    """Unlike a "water level", these are never depths."""
    return re.search("head|elev|piezometric|potentiometric|rswl", bare(header)) is not None


def is_no_level(header: str) -> bool:
    match = re.fullmatch(_VALUE, quantity(header))
    return match is not None and match[1] in ("bhp", "rate", "conc", "concentration")


def is_well_name(header: str) -> bool:
    """Such as P1, MW-12b or well 3, whatever quantity and unit go with it."""
    return means(
        "(?:[a-z]{0,4}|well|piezometer|borehole)[0-9]{1,5}[a-z]?[0-9]{0,3}", well_in(header)
    )


def is_of_water(text: str) -> bool:
    """Whether a level or a depth is the water's, and not the ground's or a part of the well's."""
    words = words_of(text)
    return bool(_WATER.search(words)) and not is_no_reading(text) and ground_kind(text) is None


def is_no_reading(text: str) -> bool:
    """Such as a part of the well, or what a model gave."""
    return _NO_READING.search(words_of(without_unit(text))) is not None


def goes_with_depths(header: str) -> bool:
    """Those who dip a well note how far its casing sticks up, and how deep it is."""
    return (
        re.search("stickup|(well|total|bore|hole)depth|depthof(well|bore)", bare(header))
        is not None
    )


def ground_kind(header: str) -> str | None:
    """Return "ground" or "casing" for the level of either, or "level" for what may be one."""
    name = _UNIT_WORDS.sub("", words_of(without_unit(header))).replace(" ", "")
    kind = next((kind for kind, pattern in _GROUNDS.items() if means(pattern, name)), None)
    return None if of_header(header).is_depth else kind


def is_in_degrees(header: str) -> bool:
    is_axis = means(f"{LIKELY['x']}|{LIKELY['y']}", bare(header))
    return means(DEGREES, bare(header)) or (is_axis and _ANGLE.search(header) is not None)


def kind_of(header: str) -> str | None:
    """Return the kind of observation, where a header shows that it is no head."""
    match = re.fullmatch(_VALUE, quantity(header))
    return _KINDS.get(match[1]) if match else None


def well_in(header: str) -> str:
    """Return the simplified name of the well in a logger's header, such as head_w1_m."""
    return re.sub(f"^{_VALUE}(?=.)|(?<=.){_VALUE}$", "", quantity(header), count=1)


def well_with_error(header: str) -> str | None:
    """Return the simplified name of the well whose error a column such as w1_std holds."""
    match = re.fullmatch(f"(.+?){_ERROR}|{_ERROR}(.+)", quantity(header))
    return match and (match[1] or match[2])
