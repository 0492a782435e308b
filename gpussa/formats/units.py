"""Units of amount and volume: as people write them, and as SBML declares them."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from gpussa.errors import ModelError
from gpussa.model.names import excerpt
from gpussa.model.quantities import positive

AVOGADRO = 6.02214076e23
_EXPONENTS = {"": 0, "d": -1, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15, "a": -18}
_PREFIX = "([dmunpfa]?)"
_MICRO = str.maketrans({"\N{MICRO SIGN}": "u", "\N{GREEK SMALL LETTER MU}": "u", "\N{SUPERSCRIPT THREE}": "3"})


@dataclass(frozen=True)
class Units:
    """What a file says. Each is None if it says nothing, or nothing of use."""

    moles: float | None = None  # in one unit of amount
    litres: float | None = None  # in one unit of size
    declared: bool = False  # or else they are the format's defaults
    mixed: bool = False  # whether its species differ in their units
    largest: float = 1.0  # the size of its largest compartment

    @property
    def molarity(self) -> float | None:
        return None if self.moles is None or self.litres is None or self.mixed else self.moles / self.litres

    @property
    def counts_moles(self) -> bool:
        return self.declared and self.moles is not None and not math.isclose(self.moles * AVOGADRO, 1, rel_tol=1e-6)

    def __str__(self) -> str:
        if self.moles is None:
            amount = "no declared unit"
        else:
            amount = _with_prefix(self.moles, "mol") if self.counts_moles or not self.declared else "molecules"
        amount += " (differing between species)" * self.mixed + " (by default)" * bool(self.moles and not self.declared)
        size = f"{self.largest:.6g}" + (
            " in no declared unit" if self.litres is None else f" {_with_prefix(self.litres, 'L')}"
        )
        return f"amounts in {amount}, largest compartment {size}"


def litres(volume: object) -> float:
    if not isinstance(volume, str):
        return positive(volume, "volume")
    found = re.fullmatch(
        rf"\s*(\d+\.?\d*|\.\d+)(?:[eE]([-+]?\d{{1,3}}))?\s*(?:{_PREFIX}[lL]|(um\^?3))?\s*", volume.translate(_MICRO)
    )
    if not found:
        raise ModelError(f"{excerpt(volume)} is not a volume. Give litres, as in 1e-15, or a unit, as in 1fL or 2.5pL.")
    exponent = int(found[2] or 0) + (-15 if found[4] else _EXPONENTS[found[3] or ""])
    return positive(float(f"{found[1]}e{exponent}"), "volume")


def molarity(units: object) -> float:
    found = re.fullmatch(rf"{_PREFIX}(?:M|mole?/{_PREFIX}[lL])", "".join(str(units).translate(_MICRO).split()))
    if not found:
        raise ModelError(
            f"{excerpt(units)} is not a unit of concentration. Give M, mM, uM, nM, pM, fM or, say, nmol/mL."
        )
    return float(f"1e{_EXPONENTS[found[1]] - _EXPONENTS[found[2] or '']}")


def declared_units(model: Any, species: Iterable[Any], compartment: Any, largest: float) -> Units:
    """Those of the given species, and of the largest compartment."""
    old = model.getLevel() < 3
    names = [item.getSubstanceUnits() or ("substance" if old else model.getSubstanceUnits()) for item in species]
    forms = Counter(_dimensions(model, name) for name in names or ["substance" if old else model.getSubstanceUnits()])
    (factor, moles, per_litre), _ = forms.most_common(1)[0]
    own = compartment.getUnits() if compartment else ""
    size, size_moles, size_litres = _dimensions(model, own or ("volume" if old else model.getVolumeUnits()))
    volume = size if (size_moles, size_litres) == (0, 1) else None
    if (moles, per_litre) == (1, -1):  # a concentration, given as the unit of substance
        volume = 1.0
    declared = any(name != "substance" for name in names if name) or model.getUnitDefinition("substance") is not None
    return Units(factor if moles == 1 and per_litre in (0, -1) else None, volume, declared, len(forms) > 1, largest)


def _dimensions(model: Any, name: str) -> tuple[float, float, float]:
    """A unit as a factor, and the powers of mole and litre. Both are 0 for any other unit."""
    import libsbml

    parts = [({"substance": "mole", "volume": "litre"}.get(name, name), 1.0, 1.0)]
    if (definition := model.getUnitDefinition(name)) is not None:
        parts = [
            (
                libsbml.UnitKind_toString(unit.getKind()),
                unit.getMultiplier() * 10.0 ** unit.getScale(),
                unit.getExponentAsDouble(),
            )
            for unit in definition.getListOfUnits()
            if abs(unit.getScale()) < 300
        ]
    bases = {
        "mole": (1, 1, 0),
        "item": (1 / AVOGADRO, 1, 0),
        "avogadro": (1, 1, 0),
        "litre": (1, 0, 1),
        "metre": (10, 0, 1 / 3),
    }
    factor, moles, volume = 1.0, 0.0, 0.0
    for kind, multiplier, power in parts:
        base = bases.get(
            kind.replace("liter", "litre").replace("meter", "metre"), (1, 0, 0) if kind == "dimensionless" else None
        )
        if base is None or not (0 < multiplier < math.inf and abs(power) <= 3):
            return 1.0, 0.0, 0.0
        factor, moles, volume = (
            factor * (base[0] * multiplier) ** power,
            moles + base[1] * power,
            volume + base[2] * power,
        )
    return float(f"{factor:.14g}"), moles, round(volume, 9)


def _with_prefix(factor: float, unit: str) -> str:
    prefixes = [prefix for prefix, exponent in _EXPONENTS.items() if math.isclose(factor, 10.0**exponent)]
    return prefixes[0] + unit if prefixes else f"units of {factor:.4g} {unit}"
