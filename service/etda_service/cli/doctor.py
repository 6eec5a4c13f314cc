"""etda doctor."""

import os
from argparse import Namespace
from collections import Counter

from etda_service.launcher.checkup import examine


def doctor(options: Namespace) -> int:
    chosen = {"ETDA_DATA_DIR": str(options.data_dir)} if options.data_dir else {}
    verdicts: Counter[str] = Counter()
    for part, finding in examine({**os.environ, **chosen}):
        verdicts[finding.verdict] += 1
        print(f"{finding.verdict:8}{part:11}{_printable(finding.text)}", flush=True)
        if finding.remedy:
            print(f"{'':19}{_printable(finding.remedy)}")
    faults, warnings = verdicts["FAULT"], verdicts["warning"]
    print(f"Faults: {faults}. Warnings: {warnings}." if faults or warnings else "All is in order.")
    return int(faults > 0)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
