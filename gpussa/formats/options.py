"""How a file is to be read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from gpussa.errors import ModelError
from gpussa.formats.units import litres, molarity
from gpussa.model.names import name_list, name_mapping, require_known
from gpussa.model.quantities import positive, real


@dataclass(frozen=True)
class Options:
    scale: float | Literal["auto"] | None
    volume: float | None  # in litres
    units: float | None  # moles a litre, for a concentration of 1
    split: str
    constant: tuple[str, ...]
    parameters: dict[str, float]
    # From a command, whose names may be of species or of a controller: values for any parameters that have these
    # names, and values for those of them that have none.
    offered: Mapping[str, float] = field(default_factory=dict)
    fallbacks: Mapping[str, float] = field(default_factory=dict)


def check_options(
    scale: object, constant: object, volume: object, units: object, split: object, parameters: object
) -> Options:
    if volume is not None and scale is not None:
        raise ModelError("A volume decides the scale. Give either volume or scale, not both.")
    if units is not None and volume is None:
        raise ModelError("units are of use only with a volume. Add --volume 1fL (volume=1e-15 in Python), or the like.")
    given = name_mapping(parameters, "parameters")
    return Options(
        scale=None if scale is None else "auto" if scale == "auto" else positive(scale, "scale, unless it is 'auto',"),
        volume=None if volume is None else litres(volume),
        units=None if units is None else molarity(units),
        split=require_known(split, ("marked", "all", "none"), "split", "a choice of reactions"),
        constant=name_list(constant, "constant"),
        parameters={str(name): real(value, f"At loading, {name}") for name, value in given.items()},
    )
