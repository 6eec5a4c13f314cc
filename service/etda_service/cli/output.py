"""What -o names, and the options that go with it."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from etda_core.errors import InvalidInputError
from etda_core.spec.files.cases import is_bare
from etda_core.spec.files.downloads import DownloadOptions, format_of, is_report
from etda_service.cli.terminal import print_outcome, print_unobserved

if TYPE_CHECKING:
    from etda_core.results.result import Result


def check_output(output: Path | None) -> None:
    """Find out before the work, not after it."""
    if output is None:
        return
    if is_bare(output):
        remedy = "Match it with etda run, and then give this to etda fetch FOLDER."
        raise InvalidInputError("--output", "a model is saved from a run's folder", remedy)
    if not is_report(output):
        format_of(output)
    if not output.parent.is_dir():
        raise InvalidInputError("--output", f"there is no folder {output.parent}", "Make it.")


def download_options(options: Namespace) -> dict[str, str]:
    """Return the flags that shape the output, or refuse those that its format cannot take."""
    flags = {name: vars(options).get(name) for name in DownloadOptions.model_fields}
    given = {name: str(value) for name, value in flags.items() if value is not None}
    suffix = options.output.suffix.lower() if options.output else ""
    if vars(options).get("runs") and (given or suffix != ".npz"):
        raise InvalidInputError("--runs", "come whole, as npz", "Give only -o NAME.npz.")
    for name in given:
        if name in ("keys", "precision"):
            if suffix != ".npz":
                raise InvalidInputError(f"--{name}", "is for an npz file", "Give -o NAME.npz.")
        elif suffix in (".npz", ".json", ".csv", ".nc", ".html"):
            raise InvalidInputError(f"--{name}", "is for a file of fields", "Leave it out.")
    return given


def save_and_print(result: "Result", options: Namespace) -> None:
    if options.output:
        save_result(result, options)
    print_outcome(result.summary.model_dump(), options.output)
    print_unobserved(result.arrays)


def save_result(result: "Result", options: Namespace) -> None:
    """Save a local run's result, which would be lost if a misspelt key left it unsaved."""
    try:
        result.save(options.output, **download_options(options))
    except InvalidInputError as error:
        if error.field != "keys":
            raise
        result.save(options.output)
        remedy = f"Every array was saved to {options.output}. {error.remedy}"
        raise InvalidInputError("--keys", error.cause, remedy) from None
