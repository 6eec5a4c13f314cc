"""etda beside PESTPP-IES on twins of the Freyberg aquifer in MODFLOW 6, at equal runs.

python -m benchmarks.freyberg [--twins N] [--folder DIR] [--only NAME...]

It needs `mf6`, `pestpp-ies` and ETDA_SAMPLE_DATA. Both programs get one control file, with 3,201
parameters and the first year's heads and stream flow. They forecast the second year's. PESTPP-IES
runs serially, with noise, in several settings. A --folder keeps what has finished.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyemu
from scipy.linalg import cholesky
from scipy.spatial.distance import cdist

RUNS = 200
ONE_LAMBDA = {"ies_lambda_mults": 1, "lambda_scale_fac": 1}
SETTINGS = {
    "etda": {},
    "autoadaloc": {"ies_num_reals": 40, "noptmax": 4, "ies_autoadaloc": True} | ONE_LAMBDA,
    "unlocalised": {"ies_num_reals": 66, "noptmax": 2} | ONE_LAMBDA,
    "lambda search": {"ies_num_reals": 45, "noptmax": 2, "ies_autoadaloc": True},
}
FIELDS = {"npf_k_0": 3.0, "npf_k_2": 30.0, "npf_k33_1": 0.03, "sto_sy_0": 0.01}
LOG_STD, RECHARGE_STD, CELL, RANGE = 0.4, 0.08, 250.0, 3000.0
ROWS, COLUMNS = np.indices((40, 20)).reshape(2, -1)
POINTS = np.column_stack([COLUMNS + 0.5, 39.5 - ROWS]) * CELL
COVARIANCE = LOG_STD**2 * np.exp(-3 * cdist(POINTS, POINTS) / RANGE)
HEAD_STD, FLOW_STD = 0.1, 50.0


def names_of(field: str) -> list[str]:
    return [f"{field}_{cell}" for cell in range(len(POINTS))]


def write_prior(folder: Path) -> None:
    """Beside the cases, so that no run gets a copy."""
    blocks = [f"START STANDARD_DEVIATION\nrecharge {RECHARGE_STD}\nEND STANDARD_DEVIATION"]
    for field in FIELDS:
        pyemu.Cov(COVARIANCE, names=names_of(field)).to_ascii(path := str(folder / f"{field}.cov"))
        blocks.append(f"START COVARIANCE_MATRIX\nfile {path}\nEND COVARIANCE_MATRIX")
    (folder / "prior.unc").write_text("\n".join(blocks) + "\n")


def write_model(folder: Path, values: dict[str, list[str]], ending: str, first: str) -> None:
    """Write the inputs, or their templates."""
    for field in FIELDS:
        (folder / f"{field}.dat{ending}").write_text(first + "\n".join(values[field]) + "\n")
    lines = (sample() / "freyberg6.rch").read_text().splitlines()
    for row, line in enumerate(lines):
        if "constant" in line:
            lines[row] = f"INTERNAL FACTOR {values['recharge'][0]}\n" + f"{line.split()[1]} " * 800
    (folder / f"freyberg6.rch{ending}").write_text(first + "\n".join(lines) + "\n")


def sample() -> Path:
    return Path(os.environ["ETDA_SAMPLE_DATA"], "freyberg_mf6")


def write_twin(folder: Path, twin: int) -> pd.DataFrame:
    """Return the observations, with the true values."""
    shutil.copytree(sample(), folder, copy_function=shutil.copyfile, dirs_exist_ok=True)
    folder.chmod(0o755)
    (folder / "freyberg6.oc").write_text("BEGIN OPTIONS\nEND OPTIONS\n")
    random, factor = np.random.default_rng(twin), cholesky(COVARIANCE, lower=True)
    truth = {name: mean * 10 ** (factor @ random.normal(size=800)) for name, mean in FIELDS.items()}
    truth["recharge"] = 10 ** random.normal(0, RECHARGE_STD, 1)
    write_model(folder, {name: list(map(str, one)) for name, one in truth.items()}, "", "")
    subprocess.run(["mf6"], cwd=folder, check=True, capture_output=True)
    spaces = {field: [f"~{name:16}~" for name in names_of(field)] for field in FIELDS}
    write_model(folder, spaces | {"recharge": ["~recharge        ~"]}, ".tpl", "ptf ~\n")

    rows = []
    for output in ("heads.csv", "sfr.csv"):
        table = pd.read_csv(folder / output, index_col=0).rename(columns=str.lower)
        reads = ["pif ~", "l1"]
        for period, (time, values) in enumerate(table.iterrows()):
            reads.append("l1 " + " ".join(f"~,~ !{site}_{period}!" for site in table))
            for site, value in values.items():
                is_head = output == "heads.csv"
                std = HEAD_STD if is_head else FLOW_STD
                is_used = 1 <= period <= 12 and site.startswith(("trgw_2_", "gage"))
                row, column = map(int, site.split("_")[2:]) if is_head else (np.nan, np.nan)
                rows.append(
                    {"obsnme": f"{site}_{period}", "obsval": value + random.normal(0, std)}
                    | {"weight": is_used / std, "obgnme": site, "time": time, "true": value}
                    | {"x": (column + 0.5) * CELL, "y": (39.5 - row) * CELL}
                    | {"forecast": ("heads" if is_head else "flows") if period > 12 else ""}
                )
        (folder / f"{output}.ins").write_text("\n".join(reads) + "\n")
    observations = pd.DataFrame(rows)
    observations.drop(columns=["true", "forecast"]).to_csv(folder / "obs.csv", index=False)
    entries = [("recharge", 1.0, "recharge", np.nan, np.nan)]
    for field, mean in FIELDS.items():
        entries += [
            (name, mean, field, *at) for name, at in zip(names_of(field), POINTS, strict=True)
        ]
    table = pd.DataFrame(entries, columns=["parnme", "parval1", "pargp", "x", "y"])
    table = table.assign(parlbnd=table.parval1 / 50, parubnd=table.parval1 * 50, partrans="log")
    table.assign(parchglim="factor", scale=1, offset=0, dercom=1).to_csv(
        folder / "par.csv", index=False
    )
    inputs = [f"{field}.dat" for field in FIELDS] + ["freyberg6.rch"]
    for name, ending, files in (("in", "tpl", inputs), ("out", "ins", ("heads.csv", "sfr.csv"))):
        pairs = (f"{file}.{ending},{file}\n" for file in files)
        (folder / f"{name}.csv").write_text("pest_file,model_file\n" + "".join(pairs))
    (folder / "freyberg6.lst").unlink()
    return observations.set_index("obsnme")


def match(folder: Path, name: str, twin: int) -> None:
    options = {"parcov": "../prior.unc", "ies_no_noise": False, "random_seed": twin}
    lines = ["pcf version=2", "* control data keyword"]
    lines += [f"{key} {value}" for key, value in (options | SETTINGS[name]).items()]
    lines += ["* parameter data external", "par.csv", "* observation data external", "obs.csv"]
    lines += ["* model command line", "mf6 --silent"]
    lines += ["* model input external", "in.csv", "* model output external", "out.csv"]
    (folder / "case.pst").write_text("\n".join(lines) + "\n")
    command = ["pestpp-ies", "case.pst"]
    if name == "etda":
        method = f'{{"type": "auto", "max_model_runs": {RUNS}}}'
        command = [sys.executable, "-m", "etda_service", "run", "case.pst", "--method", method]
        command += ["--jobs", "1"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def scores(folder: Path, observations: pd.DataFrame) -> dict[str, float]:
    """The CRPS is the form that is fair to a small ensemble, and so are the quantiles."""
    last = pd.read_csv(folder / "case.phi.actual.csv").iloc[-1]
    members = pd.read_csv(folder / f"case.{int(last.iteration)}.obs.csv", index_col=0)
    found = {"runs": last.total_runs, "members": len(members)}
    for kind in ("heads", "flows"):
        true = observations.true[observations.forecast == kind]
        values, count = members[true.index].to_numpy(), len(members)
        spread = np.abs(values[:, None] - values).sum(axis=(0, 1)) / (2 * count * (count - 1))
        found[f"CRPS, {kind}"] = (np.abs(values - true.to_numpy()).mean(axis=0) - spread).mean()
        low, high = np.quantile(values, [0.05, 0.95], axis=0, method="weibull")
        found[f"in 90%, {kind}"] = ((low <= true) & (true <= high)).mean()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--twins", type=int, default=4)
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=SETTINGS, default=list(SETTINGS))
    options = parser.parse_args()
    if not (
        shutil.which("mf6") and shutil.which("pestpp-ies") and "ETDA_SAMPLE_DATA" in os.environ
    ):
        raise SystemExit("This needs mf6 and pestpp-ies on the PATH, and ETDA_SAMPLE_DATA.")
    with tempfile.TemporaryDirectory() as scratch:
        (work := (options.folder or Path(scratch)).resolve()).mkdir(exist_ok=True)
        write_prior(work)
        found = {}
        for twin in range(1, options.twins + 1):
            for name in options.only:
                folder = work / f"{name.replace(' ', '-')}-{twin}"
                if not (kept := folder / "scores.json").exists():
                    shutil.rmtree(folder, ignore_errors=True)
                    observations = write_twin(folder, twin)
                    match(folder, name, twin)
                    pd.Series(scores(folder, observations)).to_json(kept)
                found[name, twin] = pd.read_json(kept, typ="series")
    print((table := pd.DataFrame(found).T).round(4).to_string(), "\nMeans over the twins:")
    print(table.groupby(level=0, sort=False).mean().round(4).to_string())
    if "etda" in options.only:
        crps = table.filter(like="CRPS")
        print("etda's CRPS less the other's, on the same twin, with the standard error:")
        differences = crps.rsub(crps.loc["etda"], level=1).drop("etda", level=0)
        print(differences.groupby(level=0, sort=False).agg(["mean", "sem"]).round(4).to_string())


if __name__ == "__main__":
    main()
