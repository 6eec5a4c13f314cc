"""How many of a folder's PEST and ERT cases are read, and why the others are not.

python -m benchmarks.census FOLDER... [--causes]

Each case is translated and its request checked. No model or workflow is run. ERT_PYTHON names a
Python with ERT and the plugins that the cases use.
"""

import argparse
import re
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from etda_core.cases import read_case
from etda_core.cases.base import Choices
from etda_core.cases.local import LocalJob
from etda_core.errors import InvalidInputError
from etda_core.spec.files.cases import is_bare, is_case

READ, OTHER = "read", "other"
_KINDS = {
    "seismic data": r"SEISMIC",
    "absent file or program": r"there is no (file|folder|program|step)|is for Windows, or absent",
    # PESTPP-IES 5.2.23 lets the first pass only with NOPTMAX 0, for which it matches nothing.
    "refused by its own tool": r"not between its bounds|has no observations$",
}


def cases_in(folder: Path) -> Iterator[Path]:
    """An ERT file without NUM_REALIZATIONS is only a part of others."""
    for path in sorted(one for one in folder.rglob("*") if is_case(one) and not is_bare(one)):
        if path.suffix != ".ert" or re.search(rb"(?m)^\s*NUM_REALI", path.read_bytes()):
            yield path


def causes(path: Path) -> list[str]:
    try:
        case = read_case(path, Choices(spare_seed=0))
        case = case.first_pass.case if case.first_pass else case
        with tempfile.TemporaryDirectory() as work:
            LocalJob(case.request, case).problem(Path(work))
    except InvalidInputError as error:
        return str(error).splitlines()
    return []


def kind_of(cause: str) -> str:
    return next((kind for kind, form in _KINDS.items() if re.search(form, cause)), OTHER)


def verdict(found: list[str]) -> str:
    """A case counts under the kind that is hardest to excuse, and one with seismic data there."""
    kinds = set(map(kind_of, found))
    order = ("seismic data", OTHER, "refused by its own tool", "absent file or program")
    return next((kind for kind in order if kind in kinds), READ)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--causes", action="store_true", help="print them all, not only the other")
    options = parser.parse_args()
    for folder in options.folders:
        counts: Counter[str] = Counter()
        for path in cases_in(folder):
            counts[kind := verdict(found := causes(path))] += 1
            for cause in found:
                if options.causes or kind == kind_of(cause) == OTHER:
                    print(f"  {path.relative_to(folder)}: {cause}")
        tally = ", ".join(f"{count} {kind}" for kind, count in counts.most_common())
        print(f"{folder}: {counts.total()} cases: {tally}", flush=True)


if __name__ == "__main__":
    main()
