"""A Network as Antimony. The package's own writer drops brackets that matter, so the text is built here."""

from collections.abc import Container, Iterator, Mapping

from gpussa.formats.saving import MODEL_ID, Saved, strictly_typed, timing_of
from gpussa.model.expression import COMPARISONS, Expr, fold
from gpussa.model.network import Network
from gpussa.model.parser import parse
from gpussa.model.printer import numeral

_SIGNS = {op: sign for sign, op in COMPARISONS.items()} | {"mul": "*", "div": "/", "pow": "^", "and": "&&", "or": "||"}
_FUNCTIONS = {"log": "ln", **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}}
# The operators that need no brackets inside each other. Every other pair gets them.
_BINDS_WITHIN = {"add": ("mul", "div", "pow"), "mul": ("pow",), "div": ("pow",), "neg": ("mul", "div")}


def write_antimony(network: Network, reserved: Container[str]) -> str:
    lines = (f"  {line}" for line in _lines(Saved(network, reserved)))
    return "\n".join([f"model *{MODEL_ID}()", *lines, "end", ""])


def _lines(saved: Saved) -> Iterator[str]:
    network, ids = saved.network, saved.ids

    def formula(expr: Expr, *, truth: bool = False) -> str:
        return _formula(strictly_typed(expr, truth=truth), ids)

    for name in network.species:
        yield f"substanceOnly species {'$' * (name in network.constant or name in network.rules)}{ids[name]};"
    for identifier, reaction in saved.reactions.items():
        left, right = (" + ".join(f"{k} " * (k > 1) + ids[n] for n, k in side.items()) for side in reaction._sides)
        yield f"{identifier}: {left} => {right}; {formula(saved.law(reaction))};"
        yield from (f"// gpussa: {identifier}.{key} = {value}" for key, value in timing_of(reaction).items())
    for sign, values in (
        (" =", network.initial),
        (" =", network.parameters),
        (" :=", network.rules),
        ("' =", network.rates),
    ):
        yield from (f"{ids[name]}{sign} {formula(parse(value, name))};" for name, value in values.items())
    for identifier, event in saved.events.items():
        flags = {"t0": not event.at_start, "persistent": event.persistent, "fromTrigger": event.values_at_trigger}
        options = [f"priority = {formula(event._priority)}"] if event._priority else []
        options += [f"{flag} = false" for flag, value in flags.items() if not value]
        after = f"({formula(event._delay)}) after " if event._delay else ""
        head = ", ".join([f"{after}({formula(event._trigger, truth=True)})", *options])
        if assignments := ", ".join(f"{ids[name]} = {formula(value)}" for name, value in event._assignments.items()):
            yield f"{identifier}: at {head}: {assignments};"
    for name, identifier in ids.items():
        if (shown := saved.shown(name)) != identifier:
            yield f"{identifier} is {_quoted(shown)};"


def _quoted(text: str) -> str:
    return '"' + " ".join(text.split()).replace('"', "'").replace("\\", "/") + '"'


def _formula(expr: Expr, ids: Mapping[str, str]) -> str:
    def combine(node: Expr, texts: list[str]) -> str:
        if not texts:
            return ids.get(node.name, node.name) or numeral(node.value)
        if node.op not in (*_SIGNS, "add", "neg", "not"):
            return f"{_FUNCTIONS.get(node.op, node.op)}({', '.join(texts)})"
        parts = [
            f"({text})" if _is_compound(arg) and arg.op not in _BINDS_WITHIN.get(node.op, ()) else text
            for arg, text in zip(node.args, texts, strict=True)
        ]
        if node.op == "add":
            rest = zip(node.args[1:], texts[1:], parts[1:], strict=True)
            minus = (
                (f" - {text[1:]}" if arg.op in ("neg", "number") and text[0] == "-" else f" + {part}")
                for arg, text, part in rest
            )
            return parts[0] + "".join(minus)
        if node.op == "neg":
            return f"-{parts[0]}"
        return f"!{parts[0]}" if node.op == "not" else f" {_SIGNS[node.op]} ".join(parts)

    return fold(expr, combine)


def _is_compound(expr: Expr) -> bool:
    return expr.op in (*_SIGNS, "add", "neg", "not") or (expr.op == "number" and numeral(expr.value)[0] == "-")
