"""From a file's amounts to molecules: the scale, and the rounding of counts."""

import math
from collections.abc import Collection, Mapping
from statistics import median_low
from typing import Any

from gpussa.errors import ModelError
from gpussa.formats.notices import Notices
from gpussa.formats.options import Options
from gpussa.formats.units import AVOGADRO, Units
from gpussa.model.algebra import dependency_order
from gpussa.model.draws import evaluate_with_draws
from gpussa.model.expression import Expr, apply, number
from gpussa.model.names import few
from gpussa.model.printer import numeral
from gpussa.model.quantities import MAX_COUNT, is_count, is_whole

_TYPICAL_COUNT = 1000
_LARGEST_COUNT = 1e8  # which leaves it room to grow


def nearest(expr: Expr) -> Expr:
    return apply("floor", expr + number(0.5))


def evaluate_at_start(
    formulas: Mapping[str, Expr], rounded: Collection[str] = ()
) -> tuple[dict[str, Any], dict[str, float]]:
    """Every value at time 0, with draws at their medians; and what those in `rounded` were before rounding."""
    start, before = {"time": 0.0}, {}
    for name in dependency_order(formulas):
        start[name] = float(evaluate_with_draws(formulas[name], start, name, lambda _: 0.5))
        if name in rounded and math.isfinite(start[name]):
            before[name], start[name] = start[name], math.floor(start[name] + 0.5)
    return start, before


def choose_scale(options: Options, amounts: Collection[float], units: Units, notices: Notices) -> float | None:
    """Molecules in one unit of amount. `amounts` are those that the file gives to species that react."""
    if options.volume is not None:
        molarity = options.units or units.molarity
        if molarity is None:
            raise ModelError(
                f"a volume needs the unit of concentration, and the file has {units}. Add it, as in --units nM "
                "(units='nM' in Python)."
            )
        scale = molarity * AVOGADRO * options.volume / units.largest
        if not (options.units or units.declared):
            notices.add(
                "",
                "",
                "The file declares no units, so SBML's default is taken: moles a litre. If that is wrong, add "
                "--units (units= in Python).",
            )
        return scale
    if options.scale != "auto":
        return options.scale
    present = [amount for amount in amounts if 0 < amount < math.inf]
    if all(map(is_count, present)):
        return 1.0
    scale = min(
        float(f"{_TYPICAL_COUNT / median_low(present):.0e}"),
        10.0 ** math.floor(math.log10(_LARGEST_COUNT / max(present))),
    )
    notices.add(
        "",
        "",
        f"The scale is {scale:g} molecules in one unit of amount. It was chosen for usable counts, and the noise "
        "depends on it: for a real cell's, give --volume (volume= in Python).",
    )
    return scale


def check_counts(amounts: Mapping[str, float], scale: float | None, units: Units, notices: Notices) -> list[str]:
    """Refuse what cannot be counts, and return the species whose amounts have to be rounded."""
    flags = "--volume 1fL" + " --units nM" * (units.molarity is None or not units.declared)
    remedy = (
        f"The file has {units}. Give the real size of its largest compartment, as in {flags}; or --scale auto; or the "
        "molecules in one unit of amount with --scale (volume=, units= and scale= in Python)."
    )
    uneven = [name for name, amount in amounts.items() if not is_whole(amount)]
    for name, amount in amounts.items():
        if amount < 0:
            raise ModelError(f"species '{name}' reacts, so it is a count, but starts at {amount:g}. Make it 0 or more.")
        if amount >= MAX_COUNT + 0.5:
            raise ModelError(
                f"species '{name}' starts at {amount:.4g} molecules, past the limit of {MAX_COUNT:,}. {remedy}"
            )
    if scale is None:
        if uneven:
            amount_text = numeral(amounts[uneven[0]])
            raise ModelError(
                f"species '{uneven[0]}' starts at {amount_text}, which is not a whole number of molecules. {remedy}"
            )
        if units.counts_moles and units.moles != 1:  # files in molecules often keep the mole as their unit
            notices.add("", "", f"Each unit of amount is taken as one molecule. {remedy}")
        return []
    present = [name for name, amount in amounts.items() if amount > 0]
    lost = [name for name in present if amounts[name] < 0.5]
    if 2 * len(lost) > len(present):
        raise ModelError(
            f"at a scale of {scale:.6g}, {len(lost)} of the {len(present)} species that are present round to 0 "
            f"({few(lost, 4)}). Give a larger scale or volume, or --scale auto (scale='auto' in Python). The file has "
            f"{units}."
        )
    if uneven:
        worst = sorted(uneven, key=amounts.__getitem__)
        changes = few(f"{name} from {amounts[name]:.6g} to {math.floor(amounts[name] + 0.5)}" for name in worst)
        notices.add("rounding", "", f"At this scale, initial counts are rounded: {changes}.")
    return uneven
