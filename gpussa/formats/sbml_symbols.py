"""What the identifiers of a flat SBML model stand for, in molecules."""

import math
from collections.abc import Mapping
from typing import Any

from gpussa.errors import ModelError
from gpussa.formats.mathml import MathReader
from gpussa.formats.notices import Notices
from gpussa.formats.options import Options
from gpussa.formats.saving import MODEL_ID, is_id_for
from gpussa.model.expression import ONE, ZERO, Expr, number, symbol
from gpussa.model.names import few, require_known, unused_name


class Symbols:
    def __init__(self, model: Any, scale: float, notices: Notices) -> None:
        self.model, self.scale, self.notices = model, number(scale), notices
        self.math = MathReader({definition.getId(): definition for definition in model.getListOfFunctionDefinitions()})
        self.species = {species.getId(): species for species in model.getListOfSpecies()}
        self.labels: dict[str, str] = {}
        self.names = self._choose_names()
        self.taken = set(self.names.values())
        self.values: dict[str, Expr] = {}  # of parameters and counts, at the start
        self.rules: dict[str, Expr] = {}
        self.rates: dict[str, Expr] = {}
        self.used: set[str] = set()  # SBML's identifiers that some expression reads
        self.unset: dict[str, str] = {}  # local parameters with no value, each with whose it is
        # A concentration that follows a rate rule in a changing volume is a parameter, and its species a rule.
        ruled = {rule.getVariable(): rule for rule in model.getListOfRules() if rule.isSetMath()}
        self.concentrations = {
            name: self.new_name(f"{self.names[name]}_concentration")
            for name, item in self.species.items()
            if name in ruled and ruled[name].isRate() and item.getCompartment() in ruled and self._volume_of(name)
        }

    def _choose_names(self) -> dict[str, str]:
        model = self.model
        named = [r for reaction in model.getListOfReactions() for r in references(reaction) if r.isSetId()]
        names: dict[str, str] = {}
        for item in (*model.getListOfSpecies(), *model.getListOfCompartments(), *model.getListOfParameters(), *named):
            own, label = item.getId(), " ".join(item.getName().split())
            if own in names or not item.isSetId():
                raise ModelError(f"line {item.getLine()}: the id '{own}' is missing or used twice. Rename it.")
            # Our own files keep as a name what could not be an id.
            names[own] = label if model.getId() == MODEL_ID and is_id_for(own, label) else own
            if label not in ("", names[own]):
                self.labels[names[own]] = label
        names = {item.getId(): item.getId() for item in model.getListOfReactions() if item.isSetId()} | names
        if list(names.values()).count("default_compartment") > 1:  # Antimony's own, and a name that we saved
            names["default_compartment"] = unused_name("compartment", {*names, *names.values()})
        if "time" in names:
            names["time"] = unused_name("time_", names)
            self.notices.add("time", "", f"The model's own 'time' is called '{names['time']}' here.")
        return names

    def new_name(self, wanted: str) -> str:
        self.taken.add(name := unused_name(wanted, self.taken))
        return name

    def _volume_of(self, name: str) -> str | None:
        """The compartment of a species whose symbol is a concentration."""
        species = self.species[name]
        compartment = self.model.getCompartment(species.getCompartment())
        if species.getHasOnlySubstanceUnits() or compartment is None or compartment.getSpatialDimensionsAsDouble() == 0:
            return None
        return str(compartment.getId())

    def molecules_per_unit(self, name: str) -> Expr:
        """What the value of a symbol in SBML's mathematics is multiplied by to give ours."""
        if name not in self.species:
            return ONE
        compartment = self._volume_of(name)
        return self.meaning(compartment, f"species '{name}'") * self.scale if compartment else self.scale

    def meaning(self, name: str, owner: str) -> Expr:
        require_known(name, self.names, owner, "defined in the file")
        if name == "default_compartment" and self._is_unit_volume(name):
            return ONE  # Antimony's placeholder, which the user never wrote
        self.used.add(name)
        if name in self.concentrations:
            return symbol(self.concentrations[name])
        return symbol(self.names[name]) / self.molecules_per_unit(name)

    def _is_unit_volume(self, name: str) -> bool:
        item = self.model.getCompartment(name)
        return bool(item and item.getConstant() and item.getSize() == 1 and not self.model.getInitialAssignment(name))

    def read(self, node: Any, owner: str, local: Mapping[str, Expr] | None = None) -> Expr:
        return self.math.read(node, lambda name: (local or {}).get(name) or self.meaning(name, owner), owner)

    def assigned(self, name: str, node: Any, owner: str) -> tuple[str, Expr]:
        require_known(name, self.names, owner, "defined in the file")
        if name in self.concentrations:
            return self.concentrations[name], self.read(node, owner)
        return self.names[name], self.read(node, owner) * self.molecules_per_unit(name)

    def read_values(self) -> None:
        model, values = self.model, self.values
        for item in model.getListOfCompartments():
            values[self.names[item.getId()]] = number(item.getSize() if item.isSetSize() else 1)
        for item in model.getListOfParameters():
            if item.isSetValue() and not math.isnan(item.getValue()):
                values[self.names[item.getId()]] = number(item.getValue())
        for reaction in model.getListOfReactions():
            values |= {self.names[item.getId()]: stated(item) for item in references(reaction) if item.isSetId()}
        for name, item in self.species.items():
            if item.isSetInitialAmount():
                values[self.names[name]] = number(item.getInitialAmount()) * self.scale
            elif item.isSetInitialConcentration():
                amount = number(item.getInitialConcentration())
                volume = self.meaning(item.getCompartment(), f"species '{name}'")
                values[self.names[name]] = ZERO if amount == ZERO else amount * volume * self.scale
        for name, own in self.concentrations.items():
            values[own] = values.pop(self.names[name], ZERO) / self.molecules_per_unit(name)
            self.rules[self.names[name]] = symbol(own) * self.molecules_per_unit(name)
        for item in model.getListOfInitialAssignments():
            if item.isSetMath():
                owner = f"the initial assignment to '{item.getSymbol()}'"
                values.update([self.assigned(item.getSymbol(), item.getMath(), owner)])
        for item in model.getListOfRules():
            if item.isSetMath():
                self._read_rule(item)

    def _read_rule(self, rule: Any) -> None:
        name, value = self.assigned(rule.getVariable(), rule.getMath(), f"the rule for '{rule.getVariable()}'")
        if name in self.rules or name in self.rates:
            raise ModelError(f"'{rule.getVariable()}' has two rules. Remove one.")
        if rule.isRate():
            self.rates[name] = value
            self.used.add(rule.getVariable())
        else:
            self.rules[name] = value
            self.values.pop(name, None)

    def law(self, reaction: Any) -> Expr:
        kinetics, local = reaction.getKineticLaw(), {}
        for item in map(kinetics.getParameter, range(kinetics.getNumParameters())):
            name = self.new_name(f"{reaction.getId()}_{item.getId()}")
            if item.isSetValue():
                self.values[name] = number(item.getValue())
            else:
                self.unset[name] = f"'{item.getId()}' of reaction '{reaction.getId()}'"
            local[item.getId()] = symbol(name)
        return self.read(kinetics.getMath(), f"reaction '{reaction.getId()}'", local)

    def name_of(self, given: str) -> str:
        """Ours for a name or a label that the user gave."""
        labelled = [name for name, label in self.labels.items() if label == given]
        return given if given in self.taken else labelled[0] if len(labelled) == 1 else given.replace(".", "_")

    def set_parameters(self, options: Options) -> None:
        species = {self.names[name] for name in self.species}
        settable = self.taken - species - {*self.rules, *(item.getId() for item in self.model.getListOfReactions())}
        for name in map(self.name_of, options.parameters):
            if name in species:
                raise ModelError(f"{name} is a species. Set its count when you run, with initial= or --set.")
            if name in self.rules:
                raise ModelError(f"{name} follows a rule. Set what the rule is made from.")
            require_known(name, sorted(settable), "parameters", "a parameter or a compartment")
        lacking = {name: value for name, value in options.fallbacks.items() if self.name_of(name) not in self.values}
        for given, value in {**lacking, **options.offered, **options.parameters}.items():
            if self.name_of(given) in settable:
                self.values[self.name_of(given)] = number(value)

    def check_values(self) -> None:
        unset = [name for name, ours in self.names.items() if ours not in self.values and ours not in self.rules]
        missing = {self.names[name]: f"'{name}'" for name in unset if name in self.used and name not in self.species}
        for name, whose in (missing | self.unset).items():
            if name not in self.values:
                raise ModelError(
                    f"the parameter {whose} has no value. Give it one with --set {name}=VALUE (parameters= in Python)."
                )
        if empty := [self.names[name] for name in unset if name in self.species]:
            self.notices.add("empty", "", f"The file gives no initial amount for {few(empty)}; each starts at 0.")
            self.values |= dict.fromkeys(empty, ZERO)


def references(reaction: Any) -> list[Any]:
    return [*reaction.getListOfReactants(), *reaction.getListOfProducts()]


def stated(reference: Any) -> Expr:
    stoichiometry = reference.getStoichiometry()
    return ONE if math.isnan(stoichiometry) else number(stoichiometry / reference.getDenominator())
