"""A round of short runs through a real Slurm, beside the same packed by hand into one array."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import Row, best_times, print_rows, require
from tests.core.cases.kit import write
from tests.end_to_end.harness import ETDA, environment, eventually
from tests.end_to_end.slurm import LACKING, Slurm, is_available

RUNS, CPUS = 200, 4
MODEL = "sleep 1; cp in.txt out.txt"
FILES = {
    "in.template": "{{a}}",
    "request.json": f"""{{
        "model": {{"type": "simulator", "name": "second"}},
        "prior": {{"a": {{"type": "ensemble", "values": {list(range(RUNS))}}}}},
        "observations": {{"values": [100], "std": 50}},
        "method": {{"type": "none"}}
    }}""",
    "simulators.toml": f"""[simulators.second]
        command = ["sh", "-c", "{MODEL}"]
        inputs = [{{type = "template", template = "in.template", path = "in.txt"}}]
        outputs = [{{type = "numbers", path = "out.txt"}}]
    """,
    "packed.sh": f"""#!/bin/sh
        for run in $(seq $SLURM_ARRAY_TASK_ID {CPUS} {RUNS - 1}); do
            mkdir -p packed/$run; (cd packed/$run; echo $run > in.txt; sh -c '{MODEL}')
        done
    """,
}


def main() -> None:
    if not is_available():
        print(f"Slurm cannot start: {LACKING}.")
        return
    with tempfile.TemporaryDirectory() as name, Slurm(folder := Path(name)) as slurm:
        write(folder, FILES)

        def by_hand() -> None:
            slurm("sbatch", f"--array=0-{CPUS - 1}", "packed.sh", cwd=folder)
            eventually(lambda: not slurm.jobs(), 600, pause=0.5)

        def by_etda() -> None:
            command = [*ETDA, "run", "request.json", "--simulators", "simulators.toml"]
            command += ["--queue", "slurm", "-o", "result.npz"]
            variables = environment(PATH=slurm.path)
            slurm.take_calls()
            subprocess.run(command, cwd=folder, env=variables, capture_output=True, check=True)

        theirs, ours = best_times(by_hand, by_etda, repeats=2)
        packed = [float((folder / f"packed/{run}/out.txt").read_text()) for run in range(RUNS)]
        with np.load(folder / "result.npz") as result:
            require(result["predictions.prior"][:, 0].tolist() == packed, "the predictions")
        calls = [call[0] for call in slurm.take_calls()]
    counts = ", ".join(f"{calls.count(name)} {name}" for name in dict.fromkeys(calls))
    work, note = (
        f"{RUNS} runs of 1 s on {CPUS} CPUs",
        f"{ours / theirs:.2f} times as long; {counts}",
    )
    print_rows([Row(work, f"One array of {CPUS} jobs", ours, theirs, "exactly", note)])


if __name__ == "__main__":
    main()
