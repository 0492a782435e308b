"""A flat SBML model as a Network, in molecules."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from gpussa.errors import ModelError, notify
from gpussa.formats.mathml import MathReader
from gpussa.formats.reversible import split
from gpussa.formats.sbml_writer import MODEL_ID
from gpussa.model.algebra import dependency_order
from gpussa.model.evaluation import evaluate
from gpussa.model.event import Event
from gpussa.model.expression import ONE, ZERO, Expr, apply, number, substitute, symbol, within_limits
from gpussa.model.names import require_known, unused_name
from gpussa.model.network import Network
from gpussa.model.printer import numeral, plain, text
from gpussa.model.quantities import is_whole
from gpussa.model.reaction import Reaction, equation_text


def read_model(model: Any, scale: float | None, constant: Iterable[str]) -> Network:
    _refuse_what_is_not_exact(model)
    return _Reader(model, scale, constant).network()


def _refuse_what_is_not_exact(model: Any) -> None:
    for rule in model.getListOfRules():
        if rule.isRate():
            raise ModelError(
                f"'{rule.getVariable()}' follows a rate rule, a differential equation that gpussa cannot simulate "
                "exactly. Write it as reactions, or as an assignment rule in time."
            )
        if rule.isAlgebraic():
            name = rule.getIdAttribute() or rule.getMetaId() or f"0 = {rule.getFormula()}"
            raise ModelError(f"the algebraic rule '{name}' cannot be simulated exactly. Make it an assignment rule.")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise ModelError(f"reaction '{reaction.getId()}' is marked fast, so it has no rate. Give it a large one.")
        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            raise ModelError(f"reaction '{reaction.getId()}' has no kinetic law. Give it one.")
    for event in model.getListOfEvents():
        delay = event.getDelay().getMath() if event.isSetDelay() else None
        if delay is not None and not (delay.isNumber() and delay.getValue() == 0):
            raise ModelError(
                f"event '{event.getId()}' has a delay, which gpussa cannot simulate. Let it set a parameter due to "
                "time + the delay, and trigger a second event on time >= due."
            )
    if model.getNumConstraints():
        notify(
            f"The model's {model.getNumConstraints()} constraint(s) are not checked. Use stop= to watch a condition."
        )


class _Reader:
    def __init__(self, model: Any, scale: float | None, constant: Iterable[str]) -> None:
        self.model, self.rounds, self.scale = model, scale is not None, number(scale or 1)
        self.math = MathReader({definition.getId(): definition for definition in model.getListOfFunctionDefinitions()})
        self.species = {species.getId(): species for species in model.getListOfSpecies()}
        self.reactions = {reaction.getId(): reaction for reaction in model.getListOfReactions() if reaction.isSetId()}
        self.names = self.choose_names()
        self.taken = set(self.names.values())
        ours = [self.names[name] for name in self.species]
        self.constant = {require_known(name, ours, "constant", "a species of the model") for name in constant}
        self.constant |= {
            self.names[name] for name, item in self.species.items() if item.getBoundaryCondition() or item.getConstant()
        }
        self.values: dict[str, Expr] = {}  # of parameters and counts, at the start
        self.rules: dict[str, Expr] = {}
        self.used: set[str] = set()  # SBML's identifiers that some expression reads

    def choose_names(self) -> dict[str, str]:
        model = self.model
        references = [r for reaction in model.getListOfReactions() for r in _references(reaction) if r.isSetId()]
        names: dict[str, str] = {}
        for item in (
            *model.getListOfSpecies(),
            *model.getListOfCompartments(),
            *model.getListOfParameters(),
            *references,
        ):
            if item.getId() in names or not item.isSetId():
                raise ModelError(f"line {item.getLine()}: the id '{item.getId()}' is missing or used twice. Rename it.")
            # Our own files keep as a name what could not be an id.
            restores = model.getId() == MODEL_ID and item.getName().isidentifier()
            names[item.getId()] = item.getName() if restores else item.getId()
        names = {name: name for name in self.reactions} | names
        if "time" in names:
            names["time"] = unused_name("time_", names)
            notify(f"The model's own 'time' is called '{names['time']}' here.")
        return names

    def network(self) -> Network:
        model = self.model
        self.read_values()
        laws = [self.law(reaction) for reaction in model.getListOfReactions()]
        events = [self.event(event) for event in model.getListOfEvents() if event.isSetTrigger()]
        for reaction, law in zip(model.getListOfReactions(), laws, strict=True):
            if reaction.getId() in self.used and self.names[reaction.getId()] not in self.values:
                self.rules[reaction.getId()] = law
        self.check_values()
        expansions: dict[str, Expr] = {}
        for name in dependency_order(self.rules):
            expansions[name] = within_limits(substitute(self.rules[name], expansions), f"the rule for {name}")
        self.start = self.start_values()
        self.varying = {"time", *map(self.names.get, self.species), *(name for e in events for name in e.assignments)}
        reactions = [
            part
            for reaction, law in zip(model.getListOfReactions(), laws, strict=True)
            for part in self.directions(reaction, law, expansions)
        ]
        species = [self.names[name] for name in self.species]
        initial = {name: self.values.pop(name) for name in species if name not in self.rules}
        return Network(
            reactions,
            species=species,
            initial=_plain(initial),
            parameters=_plain({name: value for name, value in self.values.items() if name not in self.rules}),
            rules=_plain(self.rules),
            events=events,
            constant=[name for name in species if name in self.constant],
        )

    def molecules_per_unit(self, name: str) -> Expr:
        """What the value of a symbol in SBML's mathematics is multiplied by to give ours."""
        species = self.species.get(name)
        if species is None:
            return ONE
        compartment = self.model.getCompartment(species.getCompartment())
        if species.getHasOnlySubstanceUnits() or compartment is None or compartment.getSpatialDimensionsAsDouble() == 0:
            return self.scale
        return self.meaning(compartment.getId(), f"species '{name}'") * self.scale

    def meaning(self, name: str, owner: str) -> Expr:
        require_known(name, self.names, owner, "defined in the file")
        if name == "default_compartment" and self.is_unit_volume(name):
            return ONE  # Antimony's placeholder, which the user never wrote
        self.used.add(name)
        return symbol(self.names[name]) / self.molecules_per_unit(name)

    def is_unit_volume(self, name: str) -> bool:
        item = self.model.getCompartment(name)
        return bool(item and item.getConstant() and item.getSize() == 1 and not self.model.getInitialAssignment(name))

    def read(self, node: Any, owner: str, local: Mapping[str, Expr] | None = None) -> Expr:
        return self.math.read(node, lambda name: (local or {}).get(name) or self.meaning(name, owner), owner)

    def assigned(self, name: str, node: Any, owner: str) -> tuple[str, Expr]:
        require_known(name, self.names, owner, "defined in the file")
        return self.names[name], self.read(node, owner) * self.molecules_per_unit(name)

    def read_values(self) -> None:
        model, values = self.model, self.values
        for item in model.getListOfCompartments():
            values[self.names[item.getId()]] = number(item.getSize() if item.isSetSize() else 1)
        for item in model.getListOfParameters():
            if item.isSetValue() and not math.isnan(item.getValue()):
                values[self.names[item.getId()]] = number(item.getValue())
        for reaction in model.getListOfReactions():
            values |= {self.names[item.getId()]: _stated(item) for item in _references(reaction) if item.isSetId()}
        for name, item in self.species.items():
            if item.isSetInitialAmount():
                values[self.names[name]] = number(item.getInitialAmount()) * self.scale
            elif item.isSetInitialConcentration():
                amount = number(item.getInitialConcentration())
                volume = self.meaning(item.getCompartment(), f"species '{name}'")
                values[self.names[name]] = ZERO if amount == ZERO else amount * volume * self.scale
        for item in model.getListOfInitialAssignments():
            owner = f"the initial assignment to '{item.getSymbol()}'"
            values.update([self.assigned(item.getSymbol(), item.getMath(), owner)])
        for item in model.getListOfRules():
            name, value = self.assigned(item.getVariable(), item.getMath(), f"the rule for '{item.getVariable()}'")
            if name in self.rules:
                raise ModelError(f"'{item.getVariable()}' has two rules. Remove one.")
            self.rules[name] = value
            values.pop(name, None)

    def check_values(self) -> None:
        unset = [name for name, ours in self.names.items() if ours not in self.values and ours not in self.rules]
        if missing := [name for name in unset if name in self.used and name not in self.species]:
            raise ModelError(f"the parameter '{missing[0]}' has no value. Give it one in the file.")
        if empty := [self.names[name] for name in unset if name in self.species]:
            notify(f"The file gives no initial amount for {_few(empty)}; each starts at 0.")
            self.values |= dict.fromkeys(empty, ZERO)
        for item in self.model.getListOfCompartments():
            if item.getId() not in self.used:
                self.values.pop(self.names[item.getId()], None)

    def start_values(self) -> dict[str, Any]:
        """Every value at time 0. Counts that are not whole are an error or, with a scale, are rounded."""
        formulas, start, rounded = self.values | self.rules, {"time": 0.0}, []
        counts = {self.names[name] for name in self.species} - set(self.rules)
        for name in dependency_order(formulas):
            amount = start[name] = float(evaluate(formulas[name], start))
            if name not in counts or not 0 <= amount < math.inf:
                continue
            if not (is_whole(amount) or self.rounds):
                raise ModelError(
                    f"species '{name}' starts at {numeral(amount)}, which is not a whole number of molecules. "
                    "If the model is in concentrations or moles, give the molecules per unit of amount with "
                    "--scale (scale= in Python)."
                )
            if not is_whole(amount):
                self.values[name] = _nearest(formulas[name])
                start[name] = math.floor(amount + 0.5)
                rounded.append(f"{name} from {amount:.6g} to {start[name]}")
        if rounded:
            notify(f"At this scale, initial counts are rounded: {_few(rounded)}.")
        return start

    def law(self, reaction: Any) -> Expr:
        kinetics, local = reaction.getKineticLaw(), {}
        for item in map(kinetics.getParameter, range(kinetics.getNumParameters())):
            name = unused_name(f"{reaction.getId()}_{item.getId()}", self.taken)
            if not item.isSetValue():
                raise ModelError(
                    f"the parameter '{item.getId()}' of reaction '{reaction.getId()}' has no value. Give it one."
                )
            self.taken.add(name)
            self.values[name], local[item.getId()] = number(item.getValue()), symbol(name)
        return self.read(kinetics.getMath(), f"reaction '{reaction.getId()}'", local)

    def directions(self, reaction: Any, law: Expr, expansions: Mapping[str, Expr]) -> list[Reaction]:
        name = reaction.getId()
        left, right = (
            self.side(reaction, side) for side in (reaction.getListOfReactants(), reaction.getListOfProducts())
        )
        net = {species: right.get(species, 0) - left.get(species, 0) for species in left | right}
        moved = {species: change for species, change in net.items() if species not in self.constant}
        consumed, produced = ({species for species, change in moved.items() if change * sign > 0} for sign in (-1, 1))
        expanded = within_limits(substitute(law, expansions), f"reaction '{name}'")
        parts = [(name, left, right, law, consumed - expanded.names)]
        if (reaction.getReversible() or not reaction.isSetReversible()) and (
            laws := split(expanded, consumed, produced)
        ):
            notify(f"Reaction '{name}' is reversible, and is split into '{name}' and '{name}_reverse'.")
            parts = [
                (name, left, right, laws[0], consumed - laws[0].names),
                (f"{name}_reverse", right, left, laws[1], produced - laws[1].names),
            ]
        for label, *_, ignored in parts:
            for species in sorted(ignored):
                notify(
                    f"Reaction '{label}' consumes {species}, which its law ignores, so it stops when {species} runs "
                    f"out. If {species} is a placeholder, hold it with --constant {species} (constant= in Python)."
                )
        return [
            Reaction(equation_text(reactants, products), propensity=plain(rate * self.scale), name=label or None)
            for label, reactants, products, rate, _ in parts
        ]

    def side(self, reaction: Any, references: Any) -> dict[str, int]:
        owner, amounts = f"reaction '{reaction.getId()}'", dict[str, float]()
        for item in references:
            species = self.species[require_known(item.getSpecies(), self.species, owner, "a species in the file")]
            amount = symbol(self.names[item.getId()]) if item.isSetId() else _stated(item)
            if item.isSetStoichiometryMath():
                amount = self.read(item.getStoichiometryMath().getMath(), owner)
            if factor := species.getConversionFactor() or self.model.getConversionFactor():
                amount *= self.meaning(factor, owner)
            name = self.names[species.getId()]
            value = self.freeze(amount, f"the stoichiometry of {name} in {owner}")
            amounts[name] = amounts.get(name, 0) + (math.ceil(abs(value)) if name in self.constant else value)
        for name, value in amounts.items():
            if not is_whole(value):
                raise ModelError(f"{owner} moves {value:g} of {name}, which is not a whole number of molecules.")
        return {name: round(value) for name, value in amounts.items() if value}

    def freeze(self, expr: Expr, owner: str) -> float:
        """The value of a stoichiometry. What it is made from becomes a rule, so that no run can set it unheeded."""
        waiting = set(expr.names)
        while waiting:
            waiting.remove(name := min(waiting))
            if name in self.varying or name not in self.start:
                raise ModelError(f"{owner} depends on {name}, which has no fixed value. Give a whole number.")
            if name in self.values:
                self.rules[name] = self.values.pop(name)
            waiting |= self.rules[name].names
        return float(evaluate(expr, self.start))

    def event(self, event: Any) -> Event:
        owner, trigger, assignments = f"event '{event.getId()}'", event.getTrigger(), {}
        targets = [item.getVariable() for item in event.getListOfEventAssignments()]
        for item in event.getListOfEventAssignments():
            name, value = self.assigned(item.getVariable(), item.getMath(), owner)
            self.used.add(item.getVariable())
            if any(self.names[other] in self.molecules_per_unit(item.getVariable()).names for other in targets):
                raise ModelError(f"{owner} sets both the concentration of {name} and its volume. Use two events.")
            if (
                item.getVariable() in self.species
                and self.rounds
                and (value.names or not is_whole(evaluate(value, {})))
            ):
                notify(f"At this scale, the count that {owner} gives {name} is rounded to a whole number.")
                value = _nearest(value)
            assignments[name] = value
        has_priority = event.isSetPriority() and event.getPriority().isSetMath()
        return Event(
            text(self.read(trigger.getMath(), f"the trigger of {owner}")),
            _plain(assignments),
            name=event.getId() or None,
            at_start=not trigger.getInitialValue(),
            priority=plain(self.read(event.getPriority().getMath(), owner)) if has_priority else None,
            persistent=trigger.getPersistent(),
            values_at_trigger=event.getUseValuesFromTriggerTime(),
        )


def _references(reaction: Any) -> list[Any]:
    return [*reaction.getListOfReactants(), *reaction.getListOfProducts()]


def _stated(reference: Any) -> Expr:
    stoichiometry = reference.getStoichiometry()
    return ONE if math.isnan(stoichiometry) else number(stoichiometry / reference.getDenominator())


def _nearest(expr: Expr) -> Expr:
    return apply("floor", expr + number(0.5))


def _plain(exprs: Mapping[str, Expr]) -> dict[str, float | str]:
    return {name: plain(expr) for name, expr in exprs.items()}


def _few(items: list[str]) -> str:
    return ", ".join(items[:8]) + (f" and {len(items) - 8} more" if len(items) > 8 else "")
