"""Bursts and delayed reactions, for which SBML and Antimony have no words: bioscrape's annotation, and our own."""

import re
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import fromstring

from gpussa.errors import ModelError
from gpussa.model.expression import ZERO, Expr, apply, number
from gpussa.model.printer import text

NAMESPACE = "urn:gpussa"
KEYS = ("burst", "delay", "then")

Timing = dict[str, str]  # keywords of Reaction


def in_comments(antimony: str) -> dict[str, Timing]:
    """By reaction, what lines such as `// gpussa: J.burst = geometric(5)` say."""
    found: dict[str, Timing] = {}
    for comment in re.finditer(r"(?://|#)[^\S\n]*gpussa:(.*)", antimony):
        note = re.fullmatch(rf"\s*(\w+)\.({'|'.join(KEYS)})\s*=\s*(\S.*?);?\s*", comment[1])
        if not note or note[2] in found.get(note[1], ()):
            line = antimony.count("\n", 0, comment.start()) + 1
            raise ModelError(
                f"line {line}: write REACTION.burst, .delay or .then, each once, as in '// gpussa: J.delay = 2'."
            )
        found.setdefault(note[1], {})[note[2]] = note[3]
    return found


def in_annotation(reaction: Any, meaning: Callable[[str], Expr], species: Callable[[str], str]) -> Timing:
    annotation, owner = reaction.getAnnotationString(), f"reaction '{reaction.getId()}'"
    if ours := re.search(rf"<timing\s[^>]*{NAMESPACE}[^>]*/>", annotation.replace("-&gt;", "\N{RIGHTWARDS ARROW}")):
        given = fromstring(ours[0]).attrib
        if unknown := set(given) - set(KEYS):
            raise ModelError(f"{owner} has the timing {min(unknown)!r}. Give burst, delay or then.")
        return {key: value.replace("\N{RIGHTWARDS ARROW}", "->") for key, value in given.items()}
    theirs = re.search(r"<DelayType[^>]*>(.*?)</DelayType>", annotation, re.DOTALL)
    fields = dict(re.findall(r"(\w+)=(\S*)", theirs[1])) if theirs else {}
    sides = [
        " + ".join(map(species, re.findall(r"\w+", fields.get(side, "").replace("None", ""))))
        for side in ("reactants", "products")
    ]
    if not any(sides):
        return {}

    def value(key: str) -> Expr:
        if not fields.get(key):
            raise ModelError(f"the DelayType annotation of {owner} lacks '{key}'. Add it.")
        return (
            number(float(fields[key]))
            if re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", fields[key])
            else meaning(fields[key])
        )

    match fields.get("type", "").lower():
        case "fixed":
            delay = value("delay")
        case "gaussian":  # bioscrape acts at once on a negative draw
            delay = apply("max", apply("normal", value("mean"), value("std")), ZERO)
        case "gamma":
            delay = apply("gamma", value("k"), value("theta"))
        case other:
            raise ModelError(f"{owner} has a delay of type {other!r}. Make it fixed, gaussian or gamma.")
    return {"delay": text(delay), "then": " -> ".join(sides).strip()}
