"""BioNetGen's .net files: the reaction network that its rules expand to."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

from gpussa.errors import ModelError
from gpussa.formats.amounts import check_counts, choose_scale, evaluate_at_start, nearest
from gpussa.formats.notices import Notices
from gpussa.formats.options import Options
from gpussa.formats.units import Units
from gpussa.model.draws import require_no_draw
from gpussa.model.expression import ONE, TIME, ZERO, Expr, apply, choose, number, product, substitute, symbol, total
from gpussa.model.names import excerpt, require_known, require_name, unused_name
from gpussa.model.network import Network
from gpussa.model.origin import Origin
from gpussa.model.parser import Functions, parse
from gpussa.model.printer import plain
from gpussa.model.reaction import Reaction, equation_text

MAX_LINES = 1_000_000

_READ = ("parameters", "functions", "species", "reactions", "groups")
# These say where the network came from, and change nothing in it.
_DESCRIPTIVE = ("molecule types", "observables", "reaction rules", "reactions text", "compartments", "energy patterns")
_BLOCK = re.compile(r"(?im)^\s*begin[^\S\n]+(?:model|parameters|species|seed|molecule|reaction|compartments|groups)")
_BUILT_IN = re.compile(r"(?:(\S+)\*)?(Sat|MM|Hill|Ele)\s+(?![-+*/^])(.+)")
_FUNCTIONS: Functions = {
    "if": (3, choose),
    "ln": (1, lambda x: apply("log", x)),
    "log2": (1, lambda x: apply("log", x) / number(math.log(2))),
    "rint": (1, nearest),
    "sign": (1, lambda x: apply("gt", x, ZERO) - apply("lt", x, ZERO)),
    "sum": (None, lambda *terms: total(terms)),
    "avg": (None, lambda *terms: total(terms) / number(len(terms))),
}


class _Line(NamedTuple):
    number: int
    text: str


def is_bionetgen(text: str) -> bool:
    return _BLOCK.search(text) is not None


def read_net(text: str, options: Options, notices: Notices) -> Network:
    return _Reader(_blocks(text), options, notices).network()


def _blocks(text: str) -> dict[str, list[_Line]]:
    if text.count("\n") > MAX_LINES:
        raise ModelError(f"it has more than {MAX_LINES:,} lines. Generate a smaller network, as with max_iter.")
    if not re.search(r"(?im)^\s*begin\s+reactions\s*(#.*)?$", text) and re.search(
        r"(?i)begin\s+(model|seed|reaction.rules)", text
    ):
        raise ModelError(
            "it holds BioNetGen's rules, not their network. End it with the line generate_network({overwrite=>1}), "
            "run 'bionetgen run -i MODEL.bngl' (or 'BNG2.pl MODEL.bngl'), and give the .net file that this writes."
        )
    blocks: dict[str, list[_Line]] = {}
    inside, carried = None, ""
    for at, raw in enumerate(text.translate({0x2212: "-", 0xFEFF: None, 0x200B: None}).split("\n"), 1):
        line, carried = " ".join((carried + raw.partition("#")[0]).split()), ""
        word, _, title = line.lower().replace("_", " ").partition(" ")
        if line.endswith("\\"):
            carried = line[:-1]
        elif word == "begin" and inside is None and title not in blocks and title in (*_READ, *_DESCRIPTIVE):
            blocks[inside := title] = []
        elif word == "end" and title == inside:
            inside = None
        elif inside and word not in ("begin", "end"):
            blocks[inside] += [_Line(at, line)] * bool(line)
        elif line and not re.match(r"(substanceUnits|setOption|version|setModelName)\(", line):
            expected = f"'end {inside}'" if inside else f"'begin' and one of {', '.join(_READ)}, each once"
            raise ModelError(f"line {at}: {excerpt(line)} is out of place. A .net file has {expected} here.")
    if inside or "species" not in blocks or "reactions" not in blocks:
        lacking = f"end {inside}" if inside else "begin species" if "species" not in blocks else "begin reactions"
        raise ModelError(f"it lacks '{lacking}', so it seems to be cut short. Generate it again.")
    return {title: blocks.get(title, []) for title in _READ}


@contextmanager
def _at(line: _Line) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(f"line {line.number}: {error}") from None


def _fields(line: _Line, pattern: str, form: str) -> re.Match[str]:
    if not (found := re.fullmatch(pattern, line.text, re.ASCII)):
        raise ModelError(f"line {line.number}: {excerpt(line.text)} should have the form '{form}'.")
    return found


class _Reader:
    def __init__(self, blocks: dict[str, list[_Line]], options: Options, notices: Notices) -> None:
        self.blocks, self.options, self.notices = blocks, options, notices
        self.species: dict[int, str] = {}
        self.labels: dict[str, str] = {}
        self.constant: list[str] = []
        amounts = {}
        for line in blocks["species"]:
            index, pattern, amount = _fields(line, r"(\d{1,9}) (\S+) (.+)", "1 A(b) 100").groups()
            if int(index) in self.species or not int(index):
                raise ModelError(f"line {line.number}: the species number {index} is 0 or used twice. Number from 1.")
            name = self.species[int(index)] = f"S{int(index)}"
            self.labels[name], amounts[name] = re.sub(r"^(@\w+::?)?\$", r"\1", pattern), (line, amount)
            self.constant += [name] * (self.labels[name] != pattern)
        defined = {
            title: [(line, found[1], found[2]) for line in blocks[title] for found in [_fields(line, pattern, form)]]
            for title, pattern, form in (
                ("parameters", r"(?:\d+ )?([^\s=]+)(?: ?= ?| )(.+)", "1 k 0.5"),
                ("functions", r"(?:\d+ )?(\w+)(?: ?\( ?\) ?=? ?| ?= ?| )(.+)", "1 f() k * Total"),
                ("groups", r"(?:\d+ )?(\S+) ?(.*)", "1 Total 1,2*3"),
            )
        }
        self.names: dict[str, str] = {}
        given = {name for entries in defined.values() for _, name, _ in entries}
        for line, name, _ in (entry for entries in defined.values() for entry in entries):
            with _at(line):
                self.define(name, given)
        self.meanings = {"time": TIME, "t": TIME, "_pi": number(math.pi), "_e": number(math.e)}
        self.meanings |= {name: symbol(ours) for name, ours in self.names.items()}
        self.groups = {self.names[name]: self.group(line, entries) for line, name, entries in defined["groups"]}
        self.values, self.functions = (
            {self.names[name]: self.formula(line, text) for line, name, text in defined[title]}
            for title in ("parameters", "functions")
        )
        self.amounts = {name: self.formula(*amount) for name, amount in amounts.items()}

    def define(self, name: str, given: set[str]) -> None:
        if name in self.names:
            raise ModelError(f"'{name}' is defined twice. Rename one.")
        ours = unused_name(name + "_", given) if name in self.labels or name == "time" else name
        self.names[name] = require_name(ours, "a parameter, function or group")
        if ours != name:
            self.notices.add("names", name, f"The model's own '{name}' is called '{ours}' here.")

    def formula(self, line: _Line, text: str) -> Expr:
        for theirs, ours in (
            (r"(?<=\w) ?\( ?\)", ""),
            ("&&", " and "),
            (r"\|\|", " or "),
            ("~=", "!="),
            ("!(?!=)", " not "),
        ):
            text = re.sub(theirs, ours, text)
        with _at(line):
            expr = parse(text, "the formula", _FUNCTIONS)
            require_no_draw(expr, "the formula")
            for name in sorted(expr.names):
                require_known(name, self.meanings, "the formula", "a parameter, function or group of the file")
        return substitute(expr, {name: self.meanings[name] for name in expr.names if self.meanings[name].name != name})

    def member(self, line: _Line, index: str) -> str:
        if not (index.isascii() and index.isdigit() and len(index) < 10 and int(index) in self.species):
            raise ModelError(f"line {line.number}: {excerpt(index)} is not the number of a species in the file.")
        return self.species[int(index)]

    def group(self, line: _Line, entries: str) -> Expr:
        terms = [entry.rpartition("*") for entry in entries.replace(" ", "").split(",") if entry]
        return total((self.formula(line, w) if w else ONE) * symbol(self.member(line, index)) for w, _, index in terms)

    def network(self) -> Network:
        options, own = self.options, {label: name for name, label in self.labels.items()}
        held = [require_known(own.get(name, name), self.labels, "constant", "a species") for name in options.constant]
        entries = [self.entry(line) for line in self.blocks["reactions"]]
        changed = {
            name for _, _, left, right, _ in entries for name in left | right if left.get(name) != right.get(name)
        }
        moving = [name for name in self.amounts if name in changed and name not in self.constant]
        rules = self.groups | self.functions
        start = evaluate_at_start(self.values | self.amounts | rules)[0]
        scale = choose_scale(options, [start[name] for name in moving], Units(), self.notices)
        offered = {name: value for name, value in options.offered.items() if self.names.get(name) in self.values}
        for name, value in (offered | options.parameters).items():
            self.values[require_known(self.names.get(name, name), self.values, "parameters", "a parameter")] = number(
                value
            )

        self.scale = number(scale or 1)
        self.in_units = {name: symbol(name) / self.scale for name in self.groups} if self.scale != ONE else {}
        amounts = {name: amount * self.scale for name, amount in self.amounts.items()}
        rules = self.groups | {name: substitute(expr, self.in_units) for name, expr in self.functions.items()}
        counts = evaluate_at_start(self.values | amounts | rules, set(moving) - set(held))[1]
        for name in check_counts(counts, scale, Units(), self.notices):
            amounts[name] = nearest(amounts[name])
        laws = cache(self.mass_action)
        reactions = []
        for line, index, left, right, rate in entries:
            if (built_in := _BUILT_IN.fullmatch(rate)) and built_in[2] != "Ele":
                law = {"propensity": plain(self.built_in(line, *built_in.groups()) * self.scale)}
            else:
                self.line, rate = line, f"{built_in[1] or 1} * {built_in[3]}" if built_in else rate
                law = {"rate": laws(rate, sum(left.values()))}
            with _at(line):
                reactions.append(Reaction(equation_text(left, right), name=f"R{index}", **law))  # type: ignore[arg-type]
        return Network(
            reactions,
            species=self.amounts,
            initial={name: plain(amount) for name, amount in amounts.items()},
            parameters={name: plain(value) for name, value in self.values.items()},
            rules={name: plain(rule) for name, rule in rules.items()},
            constant=dict.fromkeys([*self.constant, *held]),
            labels=self.labels,
            _origin=Origin(scale, "amounts in no declared unit", reported=tuple(self.groups)),
        )

    def entry(self, line: _Line) -> tuple[_Line, str, dict[str, int], dict[str, int], str]:
        index, *sides, rate = _fields(line, r"(\d+) (\d+(?: ?, ?\d+)*) (\d+(?: ?, ?\d+)*) (.+)", "1 1,2 3 k").groups()
        left, right = ([self.member(line, i) for i in side.replace(" ", "").split(",") if i != "0"] for side in sides)
        return line, index, {name: left.count(name) for name in left}, {name: right.count(name) for name in right}, rate

    def mass_action(self, text: str, order: int) -> float | str:
        """The rate already holds any factor for symmetry."""
        rate = substitute(self.formula(self.line, text), self.in_units)
        return plain(rate * number(self.scale.value ** (1 - order)))

    def built_in(self, line: _Line, factor: str | None, law: str, arguments: str) -> Expr:
        indices = line.text.replace(", ", ",").replace(" ,", ",").split()[1].split(",")
        amounts = [symbol(self.member(line, index)) / self.scale for index in indices if index != "0"]
        rate, *constants = (substitute(self.formula(line, part), self.in_units) for part in arguments.split())
        rate *= self.formula(line, factor) if factor else ONE
        if law == "MM" and (len(amounts), len(constants)) == (2, 1):
            (substrate, enzyme), (half,) = amounts, constants
            b = substrate - half - enzyme
            root = apply("sqrt", b * b + number(4) * substrate * half)
            # For a negative b, the same root in a form that does not cancel.
            free = choose(apply("ge", b, ZERO), (b + root) / number(2), number(2) * substrate * half / (root - b))
            return rate * enzyme * free / (half + free)
        if law == "Hill" and amounts and len(constants) == 2:
            level, half = (apply("pow", base, constants[1]) for base in (amounts[0], constants[0]))
            return product([rate, *amounts[1:], level]) / (half + level)
        if law == "Sat" and len(constants) <= len(amounts):
            below = product(half + amount for half, amount in zip(constants, amounts, strict=False))
            return product([rate, *amounts]) / below if constants else rate
        takes = {
            "MM": "kcat Km, and two reactants",
            "Hill": "Vmax K n, and a reactant",
            "Sat": "k and at most one K a reactant",
        }
        raise ModelError(f"line {line.number}: the law {law} takes {takes[law]}.")
