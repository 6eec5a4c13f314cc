"""Which rows of a table of observations are bounds: by a sign, or as PEST++ marks them."""

from collections.abc import Sequence

import numpy as np

from etda_core.formats.tables.columns import SIGNS, Columns
from etda_core.formats.tables.observations.roles import GROUPS, LIMITS
from etda_core.support.arrays import BoolArray, Vector

# As PEST++ has them: the @ stands for the model's value, so >@ is an upper bound.
_GROUP_SIGNS = {"<": ("l_", "less", ">@"), ">": ("g_", "greater", "<@")}


def read_bounds(
    columns: Columns, written: Sequence[str] | None, assimilate: BoolArray | None, *, required: bool
) -> tuple[tuple[str, ...], Vector]:
    """Return each row's relation, and the limit that takes its value's place, or NaN.

    `written` are the signs before the values. A `required` column of relations holds nothing else.
    """
    relations = np.array(written or ["="] * len(columns.lines))
    if "relation" in columns:
        signs = np.array([SIGNS.get(text, text or "=") for text in columns.texts("relation")])
        known = np.isin(signs, ("=", "<", ">"))
        if required:
            columns.refuse("relation", ~known, "is not a relation", "Write <, > or =.")
        if (bounded := known & (signs != "=")).any():
            relations[bounded] = signs[bounded]
            columns.note("relation")
    counted = np.ones(len(relations), dtype=bool) if assimilate is None else assimilate
    groups = (*GROUPS, "group") if "weight" in columns else GROUPS
    for role in filter(columns.__contains__, groups):
        texts = [text.lower() for text in columns.texts(role)]
        for sign, starts in _GROUP_SIGNS.items():
            if (marked := counted & [text.startswith(starts) for text in texts]).any():
                relations[marked] = sign
                columns.note(role, "relation")
    counted = counted & (relations == "=")
    limits = np.full(len(relations), np.nan)
    for role in filter(columns.__contains__, LIMITS):
        stated = columns.numbers(role)
        marked = counted & ~np.isnan(stated)
        cause, remedy = (
            "is a second bound on one observation",
            "Give each bound a row and a name of its own.",
        )
        columns.refuse(role, marked & ~np.isnan(limits), cause, remedy)
        relations[marked], limits[marked] = LIMITS[role], stated[marked]
        columns.note(role, "relation")
    return tuple(relations.tolist()), limits
