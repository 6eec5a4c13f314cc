"""The steps and workflow jobs that an installed ERT has, with those of its plugins."""

import json
import os
import shutil
import subprocess
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from etda_core.formats.case_files import Place

_SECONDS = 300
# Plugins import ERT, which may need other versions of etda's own libraries.
_LISTING = """
import json, os, shutil, sys
from ert.plugins import get_site_plugins

# Plugins look for their programs as if ERT's environment were active.
os.environ["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path()])

def program(one):
    name = getattr(one, "executable", None)
    return {"executable": name and (shutil.which(name) or name)}

site, steps = get_site_plugins(), {}
for name, step in site.installed_forward_model_steps.items():
    own = {key.upper(): str(value) for key, value in site.env_pr_fm_step.get(name, {}).items()}
    steps[name] = vars(step) | program(step) | {"environment": dict(step.environment) | own}
jobs = {
    name: program(job) | {"stop_on_fail": job.stop_on_fail}
    for name, job in site.installed_workflow_jobs.items()
}
print("\\n" + json.dumps({"steps": steps, "jobs": jobs}, default=str))
"""


def installed(kind: str, name: str, at: Place) -> dict[str, Any] | None:
    """Return ERT's description of one of its "steps" or "jobs". A script has no executable."""
    if (python := _python_of_ert()) is None:
        return None
    if isinstance(found := _listing(python), str):
        raise at.fault(f"ERT's plugins could not be listed with {python}", found)
    return found[kind].get(name)


def _python_of_ert() -> str | None:
    if given := os.environ.get("ERT_PYTHON"):
        return given
    if (command := shutil.which("ert")) and (beside := Path(command).with_name("python")).exists():
        return str(beside)
    return sys.executable if find_spec("ert") else None


@cache
def _listing(python: str) -> dict[str, dict[str, dict[str, Any]]] | str:
    """Return the steps and the jobs, or else what went wrong."""
    try:
        # From the root, since a case's own scripts must not be taken for modules.
        done = subprocess.run(
            [python, "-c", _LISTING], cwd="/", capture_output=True, timeout=_SECONDS, check=False
        )
        if done.returncode:
            # What a traceback does not indent is the exception.
            lines = done.stderr.decode(errors="replace").rpartition("Traceback")[2].splitlines()
            return " ".join(line for line in lines[1:] or lines if line[:1].strip())[:300]
        return dict(json.loads(done.stdout.splitlines()[-1]))
    except (OSError, subprocess.TimeoutExpired, ValueError, IndexError) as error:
        return f"{getattr(error, 'strerror', None) or type(error).__name__}."
