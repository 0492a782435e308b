"""A Network as SBML Level 3 Version 2. libsbml would round every number to 15 digits, so the XML is built here."""

import math
import re
from collections.abc import Set
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from gpussa.model.algebra import vanishes_below
from gpussa.model.expression import LOGIC, ONE, ZERO, Expr, apply, choose, fold, number, symbol
from gpussa.model.names import unused_name
from gpussa.model.network import Network
from gpussa.model.parser import parse
from gpussa.model.printer import numeral
from gpussa.model.reaction import Reaction, stochastic_law

MODEL_ID = "gpussa_network"

_TAGS = {
    "add": "plus",
    "neg": "minus",
    "mul": "times",
    "div": "divide",
    "pow": "power",
    "sqrt": "root",
    "log": "ln",
    "log10": "log",
    "ceil": "ceiling",
    "le": "leq",
    "ge": "geq",
    "ne": "neq",
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}


def write_sbml(network: Network) -> str:
    root = Element("sbml", xmlns="http://www.sbml.org/sbml/level3/version2/core", level="3", version="2")
    _Writer(network, SubElement(root, "model", id=MODEL_ID, substanceUnits="item", extentUnits="item")).write()
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


class _Writer:
    def __init__(self, network: Network, model: Element) -> None:
        self.network, self.model = network, model
        names = dict.fromkeys([*network.species, *network.parameters, *network.rules])
        self.taken = {MODEL_ID, *names}
        self.ids = {name: name if name.isascii() and name != MODEL_ID else self.new_id(name) for name in names}
        self.lists: dict[str, Element] = {}

    def new_id(self, wanted: str) -> str:
        spelled = re.sub(r"[^A-Za-z0-9_]", lambda match: "_" if match[0].isascii() else f"u{ord(match[0]):04x}", wanted)
        chosen = unused_name(f"_{spelled}" if spelled[0].isdigit() else spelled, self.taken)
        self.taken.add(chosen)
        return chosen

    def add(self, collection: str, tag: str, **attributes: str | bool) -> Element:
        if collection not in self.lists:
            self.lists[collection] = SubElement(self.model, f"listOf{collection}")
        return _child(self.lists[collection], tag, **attributes)

    def write(self) -> None:
        network, ids = self.network, self.ids
        changing = {name for event in network.events for name in event.assignments} | set(network.rules)
        compartment = self.new_id("cell")
        self.add("Compartments", "compartment", id=compartment, spatialDimensions="3", size="1", constant=True)
        values = {**network.initial, **network.parameters}
        for name in ids:
            if name in network.species:
                held = name in network.constant or name in network.rules
                flags = {"hasOnlySubstanceUnits": True, "boundaryCondition": held, "constant": False}
                element, key = self.add("Species", "species", compartment=compartment, **flags), "initialAmount"
            else:
                element, key = self.add("Parameters", "parameter", constant=name not in changing), "value"
            element.attrib = {"id": ids[name], "name": name} | element.attrib
            if not isinstance(value := values.get(name, ""), str):
                element.set(key, numeral(value).replace("inf", "INF"))
        for name, value in values.items():
            if isinstance(value, str):
                self.math(self.add("InitialAssignments", "initialAssignment", symbol=ids[name]), parse(value, name))
        for name, value in network.rules.items():
            self.math(self.add("Rules", "assignmentRule", variable=ids[name]), parse(value, name))
        for at, reaction in enumerate(network.reactions, 1):
            self.reaction(reaction, self.new_id(reaction.name or f"R{at}"))
        for at, event in enumerate(network.events, 1):
            identifier = self.new_id(event.name or f"E{at}")
            element = self.add("Events", "event", id=identifier, useValuesFromTriggerTime=event.values_at_trigger)
            trigger = _child(element, "trigger", initialValue=not event.at_start, persistent=event.persistent)
            self.math(trigger, event._trigger, truth=True)
            if event._priority is not None:
                self.math(SubElement(element, "priority"), event._priority)
            assignments = SubElement(element, "listOfEventAssignments")
            for name, expr in event._assignments.items():
                self.math(SubElement(assignments, "eventAssignment", variable=ids[name]), expr)

    def reaction(self, reaction: Reaction, identifier: str) -> None:
        element = self.add("Reactions", "reaction", id=identifier, reversible=False)
        for title, side in (("listOfReactants", reaction.reactants), ("listOfProducts", reaction.products)):
            if side:
                references = SubElement(element, title)
                for name, count in side.items():
                    _child(
                        references, "speciesReference", species=self.ids[name], stoichiometry=str(count), constant=True
                    )
        law = stochastic_law(reaction)
        # Other tools would let a count go negative, so our rule against that goes into the law.
        for name, change in self.network._changes(reaction).items():
            if change < 0 and not vanishes_below(stochastic_law(reaction), name, -change):
                law = choose(apply("ge", symbol(name), number(-change)), law, ZERO)
        self.modifiers(element, law.names - {*reaction.reactants, *reaction.products})
        self.math(SubElement(element, "kineticLaw"), law)

    def modifiers(self, reaction: Element, read: Set[str]) -> None:
        if names := [name for name in sorted(read) if name in self.network.species]:
            references = SubElement(reaction, "listOfModifiers")
            for name in names:
                SubElement(references, "modifierSpeciesReference", species=self.ids[name])

    def math(self, parent: Element, expr: Expr, *, truth: bool = False) -> None:
        tree = _as(fold(expr, _with_strict_types), truth=truth)
        SubElement(parent, "math", xmlns="http://www.w3.org/1998/Math/MathML").append(self.node(tree))

    def node(self, expr: Expr) -> Element:
        if expr.op == "number" and not math.isfinite(expr.value):
            special = Element("notanumber" if math.isnan(expr.value) else "infinity")
            return _holding("apply", Element("minus"), special) if expr.value < 0 else special
        if expr.op == "number":
            return _leaf("cn", numeral(expr.value))
        if expr.name == "time":
            return _leaf("csymbol", "time", encoding="text", definitionURL="http://www.sbml.org/sbml/symbols/time")
        if expr.op == "name":
            return _leaf("ci", self.ids[expr.name]) if expr.name in self.ids else Element("pi")
        args = list(map(self.node, expr.args))
        if expr.op == "piecewise":
            pieces = [_holding("piece", *args[at : at + 2]) for at in range(0, len(args) - 1, 2)]
            return _holding("piecewise", *pieces, _holding("otherwise", args[-1]))
        return _holding("apply", Element(_TAGS.get(expr.op, expr.op)), *args)


def _with_strict_types(node: Expr, args: list[Expr]) -> Expr:
    """We mix truth values and numbers freely; other tools need them converted."""
    if not args:
        return node
    logical = node.op in ("and", "or", "not")
    return Expr(
        node.op,
        tuple(_as(arg, truth=logical or (node.op == "piecewise" and at % 2 == 1)) for at, arg in enumerate(args)),
    )


def _as(expr: Expr, *, truth: bool) -> Expr:
    if (expr.op in LOGIC) == truth:
        return expr
    return apply("ne", expr, ZERO) if truth else choose(expr, ONE, ZERO)


def _child(parent: Element, tag: str, **attributes: str | bool) -> Element:
    return SubElement(parent, tag, {key: str(v).lower() if isinstance(v, bool) else v for key, v in attributes.items()})


def _leaf(tag: str, content: str, **attributes: str) -> Element:
    element = Element(tag, attributes)
    element.text = content
    return element


def _holding(tag: str, *children: Element) -> Element:
    element = Element(tag)
    element.extend(children)
    return element
