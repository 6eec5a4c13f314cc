"""The Dockerfile's steps, carried out in a folder that stands for the image's root."""

import re
import shutil
import subprocess
from pathlib import Path
from string import Template

from tests.end_to_end.harness import ROOT, environment

_IMAGE_PATHS = re.compile(r"(?<![\w/])/(?=(opt/etda|source|data|cache)\b)")


def inside(root, text):
    return _IMAGE_PATHS.sub(lambda _: f"{root}/", text)


def build(root):
    """Return the image's environment and working folder. Only making its user is left out."""
    context = re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.M)
    # Byte code is written on first use instead.
    variables = environment(PIP_COMPILE="false")
    folder = root
    for line in (ROOT / "Dockerfile").read_text().splitlines():
        match inside(root, line).split():
            case ["WORKDIR", path]:
                (folder := Path(path)).mkdir(exist_ok=True)
            case ["COPY", "--from=build", source, target]:
                assert source == target
                assert Path(source).is_dir()
            case ["COPY", *sources, target]:
                for source in sources:
                    assert source in context, f".dockerignore leaves out {source}"
                    if (ROOT / source).is_dir():
                        ignore = shutil.ignore_patterns("__pycache__")
                        shutil.copytree(ROOT / source, folder / target, ignore=ignore)
                    else:
                        shutil.copy(ROOT / source, folder / target)
            case ["RUN", "useradd", *_]:
                pass
            case ["RUN", *words]:
                subprocess.run(["sh", "-c", " ".join(words)], env=variables, cwd=folder, check=True)
            case ["ENV", *pairs]:
                for name, value in (pair.split("=") for pair in pairs):
                    variables[name] = Template(value).substitute(variables)
            case words:
                assert not words or words[0] in {"#", "FROM", "USER", "EXPOSE", "CMD"}, line
    shutil.rmtree(root / "source")  # the last stage has none
    return variables, folder
