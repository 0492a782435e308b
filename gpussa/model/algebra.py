"""Recognising the form of an expression: affine, a product, or dependent on others."""

import graphlib
from collections import defaultdict
from collections.abc import Callable, Mapping, Set

from gpussa.errors import ModelError
from gpussa.model.expression import ONE, ZERO, Expr, apply, fold, number, product, symbol, total

# The coefficient of each variable, and the constant term under "".
Affine = dict[str, Expr]


def affine(expr: Expr, variables: Set[str], *, in_pieces: bool = False) -> Affine | None:
    """`expr` as an affine function of `variables`, or None if it is not written as one.

    With `in_pieces` it may also choose between such functions, by conditions that read no variable.
    """

    def fixed(node: Expr) -> bool:
        return node.names.isdisjoint(variables)

    def combine(node: Expr, args: list[Affine | None]) -> Affine | None:
        if fixed(node):
            return {"": node}
        if node.op == "name":
            return {node.name: ONE}
        forms = [form for form in args if form is not None]
        if len(forms) < len(args):
            return None
        varying = [form for form, arg in zip(forms, node.args, strict=True) if not fixed(arg)]
        if node.op == "add":
            terms = defaultdict(list)
            for form in forms:
                for name, coefficient in form.items():
                    terms[name].append(coefficient)
            return {name: total(parts) for name, parts in terms.items()}
        if node.op == "neg":
            return {name: -value for name, value in forms[0].items()}
        if node.op == "mul" and len(varying) == 1:
            scale = product(filter(fixed, node.args))
            return {name: scale * value for name, value in varying[0].items()}
        if node.op == "div" and fixed(node.args[1]):
            return {name: value / node.args[1] for name, value in forms[0].items()}
        if node.op == "pow" and node.args[1] == ONE:
            return forms[0]
        if node.op == "piecewise" and in_pieces and all(map(fixed, node.args[1::2])):
            return {
                name: apply(node.op, *(form.get("" if at % 2 else name, ZERO) for at, form in enumerate(forms)))
                for name in ("", *sorted(node.names & variables))
            }
        return None

    form = fold(expr, combine, fixed)
    return None if form is None else {"": ZERO} | form


def factors(expr: Expr) -> tuple[list[Expr], list[Expr]]:
    """The factors above and below the line of a product of quotients."""
    above: list[Expr] = []
    below: list[Expr] = []
    stack = [expr]
    while stack:
        node = stack.pop()
        if node.op == "mul":
            stack.extend(reversed(node.args))
        elif node.op == "div":
            stack.append(node.args[0])
            below.append(node.args[1])
        elif node.op == "neg":
            stack.append(node.args[0])
            above.append(number(-1))
        else:
            above.append(node)
    return above, below


def falling_term(factor: Expr) -> tuple[Expr, float]:
    """X and n, for a factor X - n. Any other factor is its own X, with n = 0."""
    if factor.op == "add" and len(factor.args) == 2 and factor.args[1].op == "number":
        return factor.args[0], -factor.args[1].value
    return factor, 0.0


def vanishes_below(law: Expr, species: str, count: int) -> bool:
    """Whether `law` has a factor that is zero at each count of `species` below `count`."""
    roots = {root for base, root in map(falling_term, factors(law)[0]) if base.name == species}
    return count <= len(roots) and roots.issuperset(range(count))


def dependency_order(formulas: Mapping[str, Expr]) -> list[str]:
    needs = {name: sorted(used for used in expr.names if used in formulas) for name, expr in formulas.items()}
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = " -> ".join(error.args[1])
        raise ModelError(f"These values depend on each other: {cycle}. Give one of them a number.") from None


def shape_of(
    expr: Expr, name: Callable[[Expr, int], str], renames: Callable[[Expr], bool] = bool
) -> tuple[Expr, list[Expr]]:
    """`expr` with each distinct leaf but 0 renamed by its position, and those leaves. Similar laws share a shape."""
    leaves: list[Expr] = []

    def combine(node: Expr, args: list[Expr]) -> Expr:
        if args:
            return Expr(node.op, tuple(args))
        if (node.op == "number" and node.value == 0) or not renames(node):
            return node
        leaves.append(node)
        return symbol(name(node, len(leaves) - 1))

    return fold(expr, combine), leaves
