"""An SBML reaction as one or two of ours, each with whole stoichiometry."""

import math
from collections.abc import Mapping, Set
from fractions import Fraction
from typing import Any, NamedTuple

from gpussa.errors import ModelError
from gpussa.formats.reversible import NetRate
from gpussa.formats.saving import MODEL_ID
from gpussa.formats.sbml_symbols import Symbols, stated
from gpussa.formats.timing_notes import Timing
from gpussa.model.evaluation import evaluate
from gpussa.model.expression import Expr, number, substitute, symbol, within_limits
from gpussa.model.names import require_known
from gpussa.model.printer import plain
from gpussa.model.quantities import MAX_COUNT, is_whole
from gpussa.model.reaction import Reaction, equation_text

_LARGEST_MULTIPLE = 10**6

Side = dict[str, float]


class Context(NamedTuple):
    expansions: Mapping[str, Expr]  # of the rules
    counts: Set[str]  # the species that react
    split: str
    scaled: bool


class ReactionReader:
    def __init__(self, symbols: Symbols, start: Mapping[str, float], constant: Set[str], varying: Set[str]) -> None:
        self.symbols, self.start, self.constant, self.varying = symbols, start, constant, varying
        self.frozen: list[str] = []  # what stoichiometries are made from
        self.unsplit: list[str] = []

    def sides(self, reaction: Any) -> tuple[Side, Side]:
        left, right = (
            self._side(reaction, side) for side in (reaction.getListOfReactants(), reaction.getListOfProducts())
        )
        for side, other in ((left, right), (right, left)):
            for name in [name for name, amount in side.items() if amount < 0]:
                other[name] = other.get(name, 0) - side.pop(name)
        return left, right

    def changes(self, sides: tuple[Side, Side]) -> Side:
        left, right = sides
        net = {name: right.get(name, 0) - left.get(name, 0) for name in left | right if name not in self.constant}
        return {name: change for name, change in net.items() if change}

    def _side(self, reaction: Any, references: Any) -> Side:
        symbols, owner, amounts = self.symbols, f"reaction '{reaction.getId()}'", Side()
        for item in references:
            species = symbols.species[require_known(item.getSpecies(), symbols.species, owner, "a species in the file")]
            amount = symbol(symbols.names[item.getId()]) if item.isSetId() else stated(item)
            if item.isSetStoichiometryMath():
                amount = symbols.read(item.getStoichiometryMath().getMath(), owner)
            if factor := species.getConversionFactor() or symbols.model.getConversionFactor():
                amount *= symbols.meaning(factor, owner)
            name = symbols.names[species.getId()]
            value = self._freeze(amount, f"the stoichiometry of {name} in {owner}")
            amounts[name] = amounts.get(name, 0) + (math.ceil(abs(value)) if name in self.constant else value)
        return {name: value for name, value in amounts.items() if value}

    def _freeze(self, expr: Expr, owner: str) -> float:
        """The value of a stoichiometry. What it is made from becomes a rule, so that no run can set it unheeded."""
        waiting, values, rules = set(expr.names), self.symbols.values, self.symbols.rules
        while waiting:
            waiting.remove(name := min(waiting))
            if name in self.varying or name not in self.start or (values.get(name) or rules[name]).draws:
                raise ModelError(f"{owner} depends on {name}, which has no fixed value. Give a number, or a burst.")
            if name in values:
                rules[name] = values.pop(name)
                self.frozen.append(name)
            waiting |= rules[name].names
        value = math.nan if expr.draws else float(evaluate(expr, self.start))
        if not math.isfinite(value):
            raise ModelError(f"{owner} is not a fixed, finite number. Give one, or a burst.")
        return value

    def reactions(
        self, reaction: Any, sides: tuple[Side, Side], law: Expr, timing: Timing, context: Context
    ) -> list[Reaction]:
        name, notices = reaction.getId(), self.symbols.notices
        multiple = self._multiple(name, sides, scaled=context.scaled)
        left, right = (
            {n: round(k * (1 if n in self.constant else multiple)) for n, k in side.items()} for side in sides
        )
        moved = self.changes(sides)
        consumed, produced = ({species for species, change in moved.items() if change * sign > 0} for sign in (-1, 1))
        expanded = within_limits(substitute(law, context.expansions), f"reaction '{name}'")
        parts = [(name, left, right, law, consumed - expanded.names)]
        marked = reaction.getReversible() or not reaction.isSetReversible()
        net = (
            None
            if expanded.draws
            else NetRate(expanded, consumed, produced, self.start, context.counts, self.varying).directions()
        )
        if net and (context.split == "all" or (context.split == "marked" and marked)):
            if timing:
                raise ModelError(f"reaction '{name}' has a net rate, and also a burst or a delay. Write two reactions.")
            if net.apart:
                notices.add(
                    "reversible reactions",
                    name,
                    f"Reaction '{name}' is reversible, and is split into '{name}' and '{name}_reverse'.",
                )
            else:
                notices.add(
                    "such reactions",
                    name,
                    f"Reaction '{name}' has a net rate that cannot be taken apart. It runs backwards, as "
                    f"'{name}_reverse', when that is negative, so its noise is too low. Write its two directions as "
                    "two reactions.",
                )
            parts = [
                (name, left, right, net.forward, consumed - net.forward.names if net.forward.names else set()),
                (f"{name}_reverse", right, left, net.reverse, produced - net.reverse.names),
            ]
        elif net:
            self.unsplit.append(name)
            if net.certain and context.split == "marked" and self.symbols.model.getId() != MODEL_ID:
                notices.add(
                    "irreversible reactions",
                    name,
                    f"Reaction '{name}' is marked irreversible, but its law is a net rate, which keeps too little "
                    "noise and may turn negative. To split it, load with --split all (split='all' in Python).",
                )
        for label, *_, ignored in parts:
            for species in sorted(ignored):
                notices.add(
                    "species",
                    species,
                    f"Reaction '{label}' consumes {species}, which its law ignores, so it stops when {species} runs "
                    f"out. If {species} is a placeholder, hold it with --constant {species} (constant= in Python).",
                )
        return [
            Reaction(
                equation_text(taken, made),
                propensity=plain(rate * self.symbols.scale / number(multiple)),
                name=label or None,
                **timing,
            )
            for label, taken, made, rate, _ in parts
        ]

    def _multiple(self, name: str, sides: tuple[Side, Side], *, scaled: bool) -> int:
        """How many times the reaction must be taken for its stoichiometry to be whole."""
        uneven = {species: amount for side in sides for species, amount in side.items() if not is_whole(amount)}
        if not uneven:
            return 1
        species, amount = next(iter(uneven.items()))
        problem = f"reaction '{name}' moves {amount:g} of {species}, which is not a whole number of molecules"
        if not scaled:
            raise ModelError(f"{problem}. With --scale or --volume (scale= or volume= in Python) it is multiplied up.")
        amounts = [amount for side in sides for amount in side.values()]
        multiple = math.lcm(*(Fraction(amount).limit_denominator(_LARGEST_MULTIPLE).denominator for amount in amounts))
        if (
            multiple > _LARGEST_MULTIPLE
            or multiple * max(amounts) > MAX_COUNT
            or not all(is_whole(multiple * a) for a in amounts)
        ):
            raise ModelError(f"{problem}, even when taken {_LARGEST_MULTIPLE:,} times. Round it to fewer digits.")
        self.symbols.notices.add(
            "fractional reactions",
            name,
            f"Reaction '{name}' moves {amount:g} of {species}, so it is taken {multiple:,} times over, at "
            f"1/{multiple} of its rate. That keeps its mean, and adds noise.",
        )
        return multiple
