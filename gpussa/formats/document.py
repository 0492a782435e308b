"""SBML text as a flat libsbml document, once it is known to be safe to hand to libsbml."""

import re
from pathlib import Path
from typing import Any, NoReturn
from urllib.parse import unquote
from xml.parsers import expat

import libsbml

from gpussa.errors import ModelError
from gpussa.formats.notices import Notices
from gpussa.system.decoding import read_text

# libsbml recurses over nesting and over the terms of a sum, and would overflow the stack.
MAX_NESTING = 1000
MAX_TERMS = 10_000
MAX_FLATTENED = 1_000_000
MAX_LINKED_DEPTH = 10

_LEAVES_MEANING_CLEAR = re.compile(
    r"is missing|missing (the|a) required|required attribute|must not be empty|cannot be empty"
    r"|not permitted to be empty|incorrect ordering|order of|empty listOf",
    re.IGNORECASE,
)
_UNKNOWN_ATTRIBUTE = re.compile(r"Attribute '[^']*' is not part of[^\n]*")


def read_document(text: str, path: Path, notices: Notices) -> Any:
    document = _read_whole(text, path, 0, notices)
    if document.getPlugin("comp") is not None:
        _flatten(document)
    return document


def _read_whole(text: str, path: Path, depth: int, notices: Notices) -> Any:
    # The text is already decoded, so its own declaration may be wrong. Lines keep their numbers.
    body = re.sub(r"<\?xml\s[^>]*>", lambda match: "\n" * match[0].count("\n"), text, count=1)
    _inspect(body)
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + body)
    if document.getLevel() == 1:
        raise ModelError("it is SBML Level 1. Convert it to Level 2 or 3, for instance with COPASI.")
    _check_log(document, notices)
    if document.getModel() is None:
        raise ModelError("it holds no <model>.")
    if document.getPlugin("comp") is not None:
        _embed_linked_models(document, path, depth, notices)
    return document


def linked_path(source: str, beside: Path, depth: int) -> Path:
    if re.match(r"(?!file:)[A-Za-z][\w+.-]+:|(file:)?[/\\]{2}[^/]", source):
        raise ModelError(f"it refers to {source}, and gpussa never fetches a URL. Save that file beside this one.")
    if depth >= MAX_LINKED_DEPTH:
        raise ModelError(f"its files refer to each other in a circle, or more than {MAX_LINKED_DEPTH} deep.")
    return beside.parent / unquote(source.removeprefix("file:"))


def _inspect(body: str) -> None:
    parser = expat.ParserCreate(encoding="utf-8")
    children = [0]

    def refuse(reason: str) -> NoReturn:
        raise ModelError(f"line {parser.CurrentLineNumber}: {reason}")

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(children) == 1:
            if tag.rpartition(":")[2] != "sbml":
                refuse(f"it begins with <{tag[:40]}>, so it is not SBML. Export the model as SBML.")
            for name, value in attributes.items():
                package, _, attribute = name.partition(":")
                is_read = re.search("/(comp|distrib|layout|render)/", attributes.get(f"xmlns:{package}", ""))
                if attribute == "required" and value.strip() in ("true", "1") and not is_read:
                    refuse(f"it requires the SBML package '{package}', which gpussa cannot simulate.")
        if tag.rpartition(":")[2] == "drawFromDistribution":
            refuse("it draws as an early draft of the distrib package did. Call normal() or the like in the formula.")
        children[-1] += 1
        children.append(0)
        if len(children) > MAX_NESTING:
            refuse(f"it is nested more than {MAX_NESTING:,} levels deep. Simplify the expression.")

    def end(tag: str) -> None:
        if children.pop() > MAX_TERMS and tag.rpartition(":")[2] in ("apply", "piecewise"):
            refuse(f"an expression has more than {MAX_TERMS:,} terms. Simplify it.")

    def doctype(name: str, system: str | None, public: str | None, internal: int) -> None:
        if system or public or internal:
            refuse("it has a DOCTYPE with entities or an outside reference, which gpussa never resolves. Remove it.")

    parser.StartElementHandler, parser.EndElementHandler, parser.StartDoctypeDeclHandler = start, end, doctype
    try:
        parser.Parse(body.encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise ModelError(f"line {error.lineno}: the XML is broken: {expat.ErrorString(error.code)}.") from None


def _check_log(document: Any, notices: Notices) -> None:
    """Refuse where libsbml may have dropped or misread something that bears on the dynamics."""
    for error in map(document.getError, range(document.getNumErrors())):
        code, message = error.getErrorId(), error.getMessage()
        detail = " ".join(message.strip().splitlines()[-1].split()) if message.strip() else ""
        about_documentation = code // 100 in (104, 105, 107, 108) or code in (10307, 10308, 10309, 10311)
        if (
            not (error.isError() or error.isFatal())
            or error.getPackage() not in ("", "core", "comp")
            or code == libsbml.L3PackageOnLowerSBML
            or re.search(r"[Pp]ackage '?(layout|render|groups|fbc)(_L2)?\b", detail)
            or about_documentation
        ):
            continue
        if unknown := _UNKNOWN_ATTRIBUTE.search(message):
            notices.add(
                "lines",
                str(error.getLine()),
                f"Line {error.getLine()} has an attribute that was not read. {unknown[0]}",
            )
        elif (
            error.isFatal()
            or code // 100 == 102
            or not _LEAVES_MEANING_CLEAR.search(f"{error.getShortMessage()} {detail}")
        ):
            raise ModelError(f"line {error.getLine()}: {error.getShortMessage()}. {detail}")


def _embed_linked_models(document: Any, path: Path, depth: int, notices: Notices) -> None:
    """Read linked files ourselves, so that they get the same checks and libsbml opens nothing."""
    plugin = document.getPlugin("comp")
    while plugin.getNumExternalModelDefinitions():
        link = plugin.removeExternalModelDefinition(0)
        target = linked_path(link.getSource(), path, depth)
        try:
            linked = _read_whole(read_text(target), target, depth + 1, notices)
        except ModelError as error:
            raise ModelError(f"its linked file {target.name}: {error}") from None
        linked.enablePackage(plugin.getURI(), "comp", True)
        wanted = link.getModelRef() or linked.getModel().getId()

        def renamed(name: str, link: Any = link, wanted: str = wanted) -> str:
            return str(link.getId() if name == wanted else f"{link.getId()}__{name}")

        for model in (linked.getModel(), *linked.getPlugin("comp").getListOfModelDefinitions()):
            definition = libsbml.ModelDefinition(model)
            definition.setId(renamed(model.getId()))
            for submodel in definition.getPlugin("comp").getListOfSubmodels():
                submodel.setModelRef(renamed(submodel.getModelRef()))
            if plugin.getListOfModelDefinitions().append(definition) != libsbml.LIBSBML_OPERATION_SUCCESS:
                raise ModelError(
                    f"its linked file {target.name} has another SBML level or version. Make them the same."
                )


def _flatten(document: Any) -> None:
    definitions = {model.getId(): model for model in document.getPlugin("comp").getListOfModelDefinitions()}
    sizes: dict[str, int] = {}

    def size(model: Any, depth: int) -> int:
        if depth > 100:
            raise ModelError("its submodels contain each other, or are nested more than 100 deep.")
        total = 1 + model.getNumSpecies() + model.getNumReactions() + model.getNumParameters()
        for submodel in model.getPlugin("comp").getListOfSubmodels():
            name = submodel.getModelRef()
            if name in definitions and name not in sizes:
                sizes[name] = size(definitions[name], depth + 1)
            total += sizes.get(name, 0)
        return int(total)

    if size(document.getModel(), 0) > MAX_FLATTENED:
        raise ModelError(f"its submodels expand to more than {MAX_FLATTENED:,} elements.")
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    options.addOption("abortIfUnflattenable", "none")
    known = document.getNumErrors()
    if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        reasons = [
            document.getError(at).getMessage().strip().splitlines()[-1] for at in range(known, document.getNumErrors())
        ]
        raise ModelError(f"its submodels cannot be flattened. {' '.join(' '.join(reasons[-2:]).split())}")
