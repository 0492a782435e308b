"""A Network as SBML Level 3 Version 2. libsbml would round every number to 15 digits, so the XML is built here."""

import math
from collections.abc import Set
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from gpussa.formats.saving import MODEL_ID, Saved, strictly_typed, timing_of
from gpussa.formats.timing_notes import NAMESPACE
from gpussa.model.expression import DRAWS, Expr
from gpussa.model.network import Network
from gpussa.model.parser import parse
from gpussa.model.printer import numeral
from gpussa.model.reaction import Reaction

_SYMBOLS = "http://www.sbml.org/sbml/symbols"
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
    if any("/distrib/" in symbol.attrib["definitionURL"] for symbol in root.iter("csymbol")):
        root.attrib |= {
            "xmlns:distrib": "http://www.sbml.org/sbml/level3/version1/distrib/version1",
            "distrib:required": "true",
        }
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


class _Writer:
    def __init__(self, network: Network, model: Element) -> None:
        self.network, self.model = network, model
        self.saved = Saved(network)
        self.ids, self.lists = self.saved.ids, dict[str, Element]()

    def add(self, collection: str, tag: str, **attributes: str | bool) -> Element:
        if collection not in self.lists:
            self.lists[collection] = SubElement(self.model, f"listOf{collection}")
        return _child(self.lists[collection], tag, **attributes)

    def write(self) -> None:
        network, ids = self.network, self.ids
        changing = {name for event in network.events for name in event.assignments} | {*network.rules, *network.rates}
        compartment = self.saved.new_id("cell")
        self.add("Compartments", "compartment", id=compartment, spatialDimensions="3", size="1", constant=True)
        values = {**network.initial, **network.parameters}
        for name in ids:
            if name in network.species:
                held = name in network.constant or name in network.rules
                flags = {"hasOnlySubstanceUnits": True, "boundaryCondition": held, "constant": False}
                element, key = self.add("Species", "species", compartment=compartment, **flags), "initialAmount"
            else:
                element, key = self.add("Parameters", "parameter", constant=name not in changing), "value"
            element.attrib = {"id": ids[name], "name": self.saved.shown(name)} | element.attrib
            if not isinstance(value := values.get(name, ""), str):
                element.set(key, numeral(value).replace("inf", "INF"))
        for name, value in values.items():
            if isinstance(value, str):
                self.math(self.add("InitialAssignments", "initialAssignment", symbol=ids[name]), parse(value, name))
        for name, value in network.rules.items():
            self.math(self.add("Rules", "assignmentRule", variable=ids[name]), parse(value, name))
        for name, value in network.rates.items():
            self.math(self.add("Rules", "rateRule", variable=ids[name]), parse(value, name))
        for identifier, reaction in self.saved.reactions.items():
            self.reaction(reaction, identifier)
        for identifier, event in self.saved.events.items():
            element = self.add("Events", "event", id=identifier, useValuesFromTriggerTime=event.values_at_trigger)
            trigger = _child(element, "trigger", initialValue=not event.at_start, persistent=event.persistent)
            self.math(trigger, event._trigger, truth=True)
            for tag, part in (("priority", event._priority), ("delay", event._delay)):
                if part is not None:
                    self.math(SubElement(element, tag), part)
            assignments = SubElement(element, "listOfEventAssignments")
            for name, expr in event._assignments.items():
                self.math(SubElement(assignments, "eventAssignment", variable=ids[name]), expr)

    def reaction(self, reaction: Reaction, identifier: str) -> None:
        element = self.add("Reactions", "reaction", id=identifier, reversible=False)
        if timing := timing_of(reaction):
            SubElement(SubElement(element, "annotation"), "timing", {"xmlns": NAMESPACE, **timing})
        for title, side in (("listOfReactants", reaction.reactants), ("listOfProducts", reaction.products)):
            if side:
                references = SubElement(element, title)
                for name, count in side.items():
                    _child(
                        references, "speciesReference", species=self.ids[name], stoichiometry=str(count), constant=True
                    )
        law = self.saved.law(reaction)
        self.modifiers(element, law.names - {*reaction.reactants, *reaction.products})
        self.math(SubElement(element, "kineticLaw"), law)

    def modifiers(self, reaction: Element, read: Set[str]) -> None:
        if names := [name for name in sorted(read) if name in self.network.species]:
            references = SubElement(reaction, "listOfModifiers")
            for name in names:
                SubElement(references, "modifierSpeciesReference", species=self.ids[name])

    def math(self, parent: Element, expr: Expr, *, truth: bool = False) -> None:
        tree = strictly_typed(expr, truth=truth)
        SubElement(parent, "math", xmlns="http://www.w3.org/1998/Math/MathML").append(self.node(tree))

    def node(self, expr: Expr) -> Element:
        if expr.op == "number" and not math.isfinite(expr.value):
            special = Element("notanumber" if math.isnan(expr.value) else "infinity")
            return _holding("apply", Element("minus"), special) if expr.value < 0 else special
        if expr.op == "number":
            return _leaf("cn", numeral(expr.value))
        if expr.name == "time":
            return _leaf("csymbol", "time", encoding="text", definitionURL=f"{_SYMBOLS}/time")
        if expr.op == "name":
            return _leaf("ci", self.ids[expr.name]) if expr.name in self.ids else Element("pi")
        args = list(map(self.node, expr.args))
        if expr.op == "piecewise":
            pieces = [_holding("piece", *args[at : at + 2]) for at in range(0, len(args) - 1, 2)]
            return _holding("piecewise", *pieces, _holding("otherwise", args[-1]))
        if expr.op in DRAWS:
            draw = _leaf("csymbol", expr.op, encoding="text", definitionURL=f"{_SYMBOLS}/distrib/{expr.op}")
            return _holding("apply", draw, *args)
        return _holding("apply", Element(_TAGS.get(expr.op, expr.op)), *args)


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
