"""A flat SBML model as a Network, in molecules."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from gpussa.errors import ModelError
from gpussa.formats import timing_notes
from gpussa.formats.amounts import check_counts, choose_scale, evaluate_at_start, nearest
from gpussa.formats.notices import Notices
from gpussa.formats.options import Options
from gpussa.formats.sbml_reactions import Context, ReactionReader
from gpussa.formats.sbml_symbols import Symbols
from gpussa.formats.timing_notes import Timing
from gpussa.formats.units import Units, declared_units
from gpussa.model.algebra import dependency_order
from gpussa.model.evaluation import evaluate
from gpussa.model.event import Event
from gpussa.model.expression import ZERO, Expr, substitute, symbol, within_limits
from gpussa.model.names import require_known
from gpussa.model.network import Network
from gpussa.model.origin import Origin
from gpussa.model.parser import parse
from gpussa.model.printer import plain, text
from gpussa.model.quantities import is_whole


def read_model(model: Any, options: Options, timings: Mapping[str, Timing], notices: Notices) -> Network:
    _refuse_what_is_not_exact(model, notices)
    scale = options.scale
    if scale == "auto" or options.volume is not None:
        given = {**options.fallbacks, **options.offered, **options.parameters}
        # The automatic scale depends on the file alone, as far as that gives every value.
        own = options if scale is None else replace(options, constant=(), parameters={}, offered={}, fallbacks=given)
        survey = _Reader(model, own, None, timings, Notices())
        scale = choose_scale(options, [survey.start[name] for name in survey.moving], survey.units(), notices)
    return _Reader(model, options, scale, timings, notices).network()


def _refuse_what_is_not_exact(model: Any, notices: Notices) -> None:
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            name = rule.getIdAttribute() or rule.getMetaId() or f"0 = {rule.getFormula()}"
            raise ModelError(
                f"the algebraic rule '{name}' does not say which value it sets, so it cannot be simulated exactly. "
                "Solve it for that value, and make it an assignment rule."
            )
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise ModelError(f"reaction '{reaction.getId()}' is marked fast, so it has no rate. Give it a large one.")
        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            raise ModelError(f"reaction '{reaction.getId()}' has no kinetic law. Give it one.")
    if count := model.getNumConstraints():
        notices.add(
            "constraints", "", f"The model's {count} constraint(s) are not checked. Use stop= to watch a condition."
        )


class _Reader:
    def __init__(
        self, model: Any, options: Options, scale: float | None, timings: Mapping[str, Timing], notices: Notices
    ) -> None:
        self.model, self.options, self.scale, self.notices = model, options, scale, notices
        symbols = self.symbols = Symbols(model, scale or 1, notices)
        self.reactions, names = list(model.getListOfReactions()), symbols.names
        self.species = [names[name] for name in symbols.species]
        self.constant = {
            require_known(symbols.name_of(n), self.species, "constant", "a species of the model")
            for n in options.constant
        }
        self.constant |= {
            names[n] for n, item in symbols.species.items() if item.getBoundaryCondition() or item.getConstant()
        }
        symbols.read_values()
        self.laws = list(map(symbols.law, self.reactions))
        for name in timings:
            require_known(name, [reaction.getId() for reaction in self.reactions], "A gpussa comment", "a reaction")
        self.timings = [timings.get(reaction.getId()) or self.timing(reaction) for reaction in self.reactions]
        self.events = [
            event for event in model.getListOfEvents() if event.isSetTrigger() and event.getTrigger().isSetMath()
        ]
        assigned = {name for event in self.events for name in self.event(event, frozenset()).assignments}
        for reaction, law in zip(self.reactions, self.laws, strict=True):
            if reaction.getId() in symbols.used and names[reaction.getId()] not in symbols.values:
                symbols.rules[reaction.getId()] = law
        for timing in self.timings:
            symbols.used.update(
                *(parse(timing[key], f"The {key}").names for key in ("burst", "delay") if key in timing)
            )
        symbols.set_parameters(options)
        symbols.check_values()
        self.start = evaluate_at_start(symbols.values | symbols.rules)[0]
        varying = {"time", *self.species, *assigned, *symbols.rates}
        self.reader = ReactionReader(symbols, self.start, self.constant, varying)
        self.expansions: dict[str, Expr] = {}
        for name in dependency_order(symbols.rules):
            self.expansions[name] = within_limits(
                substitute(symbols.rules[name], self.expansions), f"the rule for {name}"
            )
        self.sides = list(map(self.reader.sides, self.reactions))
        moved = {name for sides in self.sides for name in self.reader.changes(sides)}
        moved |= {name for timing in self.timings for name in timing.get("then", "").split()} - self.constant
        self.moving = [name for name in self.species if name in moved and name not in symbols.rules]

    def timing(self, reaction: Any) -> Timing:
        symbols, owner = self.symbols, f"the delay of reaction '{reaction.getId()}'"
        if not reaction.isSetAnnotation():
            return {}
        return timing_notes.in_annotation(
            reaction,
            partial(symbols.meaning, owner=owner),
            lambda name: symbols.names[require_known(name, symbols.species, owner, "a species in the file")],
        )

    def units(self) -> Units:
        symbols, sizes = self.symbols, {}
        homes = {item.getCompartment() for item in symbols.species.values()}
        for item in self.model.getListOfCompartments():
            size, dimensions = self.start[symbols.names[item.getId()]], item.getSpatialDimensionsAsDouble()
            if size > 0 and (item.getId() in homes or item.getId() != "default_compartment"):
                sizes[item.getId()] = not dimensions < 3, size  # a volume outranks any surface
        largest = max(sizes, key=sizes.__getitem__, default="")
        reacting = [item for name, item in symbols.species.items() if symbols.names[name] in self.moving]
        return declared_units(self.model, reacting, self.model.getCompartment(largest), sizes.get(largest, (0, 1.0))[1])

    def network(self) -> Network:
        symbols, units, moving = self.symbols, self.units(), frozenset(self.moving)
        values, rules = symbols.values, symbols.rules
        amounts = evaluate_at_start(values | rules, moving)[1]
        left_alone = self.options.scale == "auto" and self.scale == 1
        drawn = {name for name in moving if values[name].draws}  # which are checked, or rounded, cell by cell
        fixed = {name: amounts[name] for name in self.moving if name in amounts and name not in drawn}
        for name in check_counts(fixed, self.scale, units, self.notices):
            values[name] = nearest(values[name])
        context = Context(self.expansions, moving, self.options.split, self.scale is not None)
        reactions = [
            part
            for parts in zip(self.reactions, self.sides, self.laws, self.timings, strict=True)
            for part in self.reader.reactions(*parts, context)
        ]
        events = [self.event(event, moving if self.scale else frozenset(), left_alone) for event in self.events]
        compartments = [item.getId() for item in self.model.getListOfCompartments()]
        unread = [symbols.names[name] for name in compartments if name not in symbols.used]
        sizes = {name: self.start[name] for name in unread if values.pop(name, None) and name != "default_compartment"}
        initial = {name: values.pop(name) for name in self.species if name not in rules}
        known = {*initial, *values, *rules}
        return Network(
            reactions,
            species=self.species,
            initial=_plain(initial),
            parameters=_plain({name: value for name, value in values.items() if name not in rules}),
            rules=_plain(rules),
            rates=_plain(symbols.rates),
            events=events,
            constant=[name for name in self.species if name in self.constant],
            labels={name: label for name, label in symbols.labels.items() if name in known},
            _origin=Origin(self.scale, str(units), sizes, (), tuple(self.reader.unsplit), tuple(self.reader.frozen)),
        )

    def event(self, event: Any, rounded: frozenset[str], only_numbers: bool = False) -> Event:
        """What it gives to the species in `rounded` is made whole."""
        symbols, owner, trigger, assignments = self.symbols, f"event '{event.getId()}'", event.getTrigger(), {}
        items = [item for item in event.getListOfEventAssignments() if item.isSetMath()]
        for item in items:
            name, value = symbols.assigned(item.getVariable(), item.getMath(), owner)
            symbols.used.add(item.getVariable())
            volume = symbols.molecules_per_unit(item.getVariable()).names
            if any(symbols.names.get(other.getVariable()) in volume for other in items):
                raise ModelError(f"{owner} sets both the concentration of {name} and its volume. Use two events.")
            varies = value.names or value.draws
            if name in rounded and (not only_numbers if varies else not is_whole(evaluate(value, {}))):
                self.notices.add(
                    "counts set by events",
                    f"{name} in {owner}",
                    f"At this scale, the count that {owner} gives {name} is rounded to a whole number.",
                )
                value = nearest(value)
            assignments[name] = value
            for species, concentration in symbols.concentrations.items():
                if symbols.species[species].getCompartment() == item.getVariable():  # its amount stays as it is
                    if event.isSetDelay() or event.isSetPriority() or value.draws:
                        raise ModelError(
                            f"{owner} changes the volume of {species}, which has a rate rule. Give that rule for its "
                            "amount."
                        )
                    assignments[concentration] = symbol(concentration) * symbol(name) / value
        priority, delay = (
            symbols.read(part.getMath(), owner) if part is not None and part.isSetMath() else None
            for part in (event.getPriority(), event.getDelay())
        )
        return Event(
            text(symbols.read(trigger.getMath(), f"the trigger of {owner}")),
            _plain(assignments),
            name=event.getId() or None,
            at_start=not trigger.getInitialValue(),
            priority=None if priority is None else plain(priority),
            persistent=trigger.getPersistent(),
            values_at_trigger=event.getUseValuesFromTriggerTime(),
            delay=None if delay is None or delay == ZERO else plain(delay),
        )


def _plain(exprs: Mapping[str, Expr]) -> dict[str, float | str]:
    return {name: plain(expr) for name, expr in exprs.items()}
