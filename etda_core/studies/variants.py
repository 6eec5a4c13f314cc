"""A study's methods, each with every radius that it is swept over."""

from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter

from etda_core.errors import InvalidInputError
from etda_core.spec.methods import MethodSpec
from etda_core.spec.study import StudyRequest

_METHOD: TypeAdapter[MethodSpec] = TypeAdapter(MethodSpec)


@dataclass(frozen=True)
class Variant:
    field: str
    """Where the request gives it."""
    label: str
    radius: float | None
    method: MethodSpec


def variants(request: StudyRequest) -> list[Variant]:
    given: dict[str, Any] = {f"methods[{i}]": one for i, one in enumerate(request.methods or [])}
    found: dict[tuple[str, float | None], Variant] = {}
    swept = False
    for field, spec in (given or {"base.method": request.base.method}).items():
        options = spec.model_dump(exclude_defaults=True)
        local = _localised_part(options)
        radii = [local.pop("radius", None)]
        if local and radii == [None]:
            if not request.radii:
                remedy = "Give it a radius, or give the study radii to sweep."
                raise InvalidInputError(field, f"{spec.type} needs a radius", remedy)
            radii, swept = list(request.radii), True
        label = _label(options)
        for radius in radii:
            if (label, radius) in found:
                cause = f"runs the same jobs as {found[label, radius].field}"
                raise InvalidInputError(field, cause, "Remove one.")
            if local:
                local["radius"] = radius
            found[label, radius] = Variant(field, label, radius, _METHOD.validate_python(options))
    if request.radii and not swept:
        remedy = 'Add a method without a radius, such as "letkf", or leave radii out.'
        raise InvalidInputError("radii", "no method would use them", remedy)
    return list(found.values())


def _localised_part(options: dict[str, Any]) -> dict[str, Any]:
    """Return the object that takes a radius, or an empty one."""
    parts: list[dict[str, Any]] = [options, options.get("localization", {})]
    for part in parts:
        if part.get("type") in {"letkf", "letpf", "distance"}:
            return part
    return {}


def _label(options: dict[str, Any]) -> str:
    """Return "etkf", or "esmda(steps=8 localization=distance)"."""
    shown = [
        f"{name}={value['type'] if isinstance(value, dict) else value}".replace(" ", "").lower()
        for name, value in options.items()
        if name != "type"
    ]
    return f"{options['type']}({' '.join(shown)})" if shown else str(options["type"])
