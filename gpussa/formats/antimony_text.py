"""Antimony to SBML, through the antimony package."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from pathlib import Path

import antimony

from gpussa.errors import ModelError
from gpussa.formats.document import MAX_FLATTENED, MAX_NESTING, linked_path
from gpussa.system.decoding import read_text

# The package takes time that grows with the square of a formula's length, and recurses over it.
MAX_OPERATORS = 2000

_COMMENT_OR_STRING = re.compile(r'"(?:[^"\\\n]|\\.)*"|```.*?```|/\*.*?\*/|(?:#|//)[^\n]*', re.DOTALL)
_IMPORT = re.compile(r'^[ \t]*import[ \t]+"([^"\n]*)"', re.MULTILINE)
_MODULE = re.compile(r"\b(?:model|module|function)\s+\*?\s*(\w+)(.*?)\bend\b", re.DOTALL)


def antimony_to_sbml(text: str, path: Path) -> str:
    with _clean_slate():
        source = _prepared(text, path, 0)
        _check_limits(_COMMENT_OR_STRING.sub(lambda match: "\n" * match[0].count("\n"), source))
        if antimony.loadAntimonyString(source + "\n") < 0:
            reason = " ".join(antimony.getLastError().split())
            raise ModelError(re.sub(r"^Error in model string, (line \d+):", r"\1: Antimony reports:", reason))
        return str(antimony.getSBMLString(antimony.getMainModuleName()))


def is_reserved(name: str) -> bool:
    """Whether Antimony, or the SBML that it writes, has a meaning of its own for a name."""
    with _clean_slate():
        text = f"model *m()\n  species {name};\n  probe_: => {name}; {name};\n  {name} = 1;\nend\n"
        sbml = antimony.getSBMLString("m") if antimony.loadAntimonyString(text) >= 0 else ""
        return name == "default_compartment" or f'<species id="{name}"' not in sbml or f"<ci> {name} </ci>" not in sbml


@contextmanager
def _clean_slate() -> Iterator[None]:
    """The package keeps every model that it has read. Ours are cleared away, unless the caller has some there too."""
    earlier = antimony.getNumFiles()
    try:
        yield
    finally:
        if earlier:
            antimony.revertTo(earlier)
        else:
            antimony.clearPreviousLoads()


def _prepared(text: str, path: Path, depth: int) -> str:
    """The text with its comments blanked and its imports written out, so that the package opens no file."""

    def blank(match: re.Match[str]) -> str:
        return match[0] if match[0][0] in '"`' else " " + "\n" * match[0].count("\n")

    def imported(match: re.Match[str]) -> str:
        target = linked_path(match[1], path, depth)
        try:
            content = read_text(target)
            if content.lstrip().startswith("<"):
                raise ModelError("it is SBML. Convert it to Antimony to import it.")
            return _prepared(content, target, depth + 1)
        except ModelError as error:
            raise ModelError(f"its import {target.name}: {error}") from None

    # Text pasted from a page or a paper brings these with it.
    plain = _COMMENT_OR_STRING.sub(blank, text).translate(
        {0xA0: " ", 0x202F: " ", 0x2212: "-", 0xFEFF: None, 0x200B: None}
    )
    code = _COMMENT_OR_STRING.sub(lambda match: "\n" * match[0].count("\n"), plain)
    if strange := re.search(r"[^\x20-\x7e\t\n]", code):
        line = code.count("\n", 0, strange.start()) + 1
        raise ModelError(f"line {line}: Antimony allows {strange[0]!r} only in comments and quoted names. Replace it.")
    return _IMPORT.sub(imported, plain)


def _check_limits(code: str) -> None:
    if re.search(r"\bimport\b", code):
        raise ModelError('an import must stand on a line of its own, as in: import "parts.ant"')
    for number, line in enumerate(code.replace("\\\n", " ").split("\n"), 1):
        for statement in line.split(";"):
            nesting = accumulate(1 if bracket == "(" else -1 for bracket in re.findall(r"[()]", statement))
            if max(nesting, default=0) > MAX_NESTING or len(re.findall(r"[-+*/^,!<>&|%]", statement)) > MAX_OPERATORS:
                raise ModelError(
                    f"line {number}: a formula has more than {MAX_OPERATORS:,} operators or is nested more than "
                    f"{MAX_NESTING:,} deep. Simplify it."
                )
    sizes: dict[str, int] = {}
    for name, body in [*_MODULE.findall(code), ("", _MODULE.sub("", code))]:
        sizes[name] = 1 + body.count("\n") + sum(sizes.get(used, 0) for used in re.findall(r"\b(\w+)\s*\(", body))
        if sizes[name] > MAX_FLATTENED:
            raise ModelError(f"its modules or functions expand to more than {MAX_FLATTENED:,} lines.")
