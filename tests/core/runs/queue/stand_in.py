"""Stand-ins for the commands of LSF and PBS, written from their manuals: stand_in.py COMMAND ...

Jobs are processes of this machine, noted in the folder that STAND_IN names. Each command starts
those that the arrays' limits then allow.
"""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

home, command, words = Path(os.environ["STAND_IN"]), sys.argv[1], sys.argv[2:]
jobs = json.loads((home / "jobs").read_text()) if (home / "jobs").exists() else []
with (home / "calls").open("a") as calls:
    print(json.dumps([command, *words]), file=calls)


def after(flag, default=None):
    return words[words.index(flag) + 1] if flag in words else default


def submit(name, numbers, variable, mark):
    size, limit = re.fullmatch(r"1-(\d+)(?:%(\d+))?", numbers or "1-1").groups()
    array = len(jobs) + 100
    for number in range(1, int(size) + 1):
        job = {"array": array, "name": name, "number": number, "limit": int(limit or size)}
        job |= {"id": f"{array}[{number}]" if numbers else str(array), "folder": str(Path.cwd())}
        job |= {"script": words[-1], "output": after("-o").replace(mark, str(number))}
        jobs.append(job | {"variables": {variable: str(number)} if numbers else {}})
    return array


def state(job):
    if job.get("killed") or (home / f"{job['id']}.ended").exists():
        return "ended"
    return "running" if "pid" in job else "waiting"


if command == "bsub":
    name, numbers, limit = re.fullmatch(r"(.*)\[(.*)\](.*)", after("-J")).groups()
    print(f"Job <{submit(name, numbers + limit, 'LSB_JOBINDEX', '%I')}> is submitted to queue <q>.")
elif command == "qsub":
    if after("-J", "").partition("%")[0] == "1-1":
        sys.exit("qsub: illegal -J value")
    print(f"{submit(after('-N'), after('-J'), 'PBS_ARRAY_INDEX', '^array_index^')}[].server")
elif command in ("bkill", "qdel"):
    for job in (job for job in jobs if job["id"] in words):
        if state(job) == "running":
            os.killpg(job["pid"], signal.SIGTERM)
        job["killed"] = True
elif command == "bjobs":
    records = [
        {
            "JOBID": str(job["array"]),
            "JOB_NAME": f"{job['name']}[{job['number']}]",
            "STAT": "EXIT"
            if job.get("killed")
            else {"waiting": "PEND", "running": "RUN", "ended": "DONE"}[state(job)],
            "EXIT_REASON": "TERM_OWNER: job killed by owner" if job.get("killed") else "",
        }
        for job in jobs
    ]
    print(json.dumps({"COMMAND": "bjobs", "JOBS": len(records), "RECORDS": records}))
elif command == "qstat":
    print("\nserver:\nJob ID Username Queue Jobname SessID NDS TSK Memory Time S Time\n------")
    for job in jobs:
        letter = {"waiting": "Q", "running": "R", "ended": "X"}[state(job)]
        print(f"{job['id']}.server  user  workq  {job['name']}  --  1  1  --  --  {letter}  --")

for job in jobs:
    running = sum(one["array"] == job["array"] and state(one) == "running" for one in jobs)
    if state(job) == "waiting" and running < job["limit"]:
        script = ["sh", "-c", 'sh "$0"; touch "$1"', job["script"], home / f"{job['id']}.ended"]
        with Path(job["folder"], job["output"]).open("w") as output:
            job["pid"] = subprocess.Popen(
                script,
                cwd=job["folder"],
                env=os.environ | job["variables"],
                stdout=output,
                stderr=output,
                start_new_session=True,
            ).pid
(home / "jobs").write_text(json.dumps(jobs))
