"""A reaction: its equation and its law."""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

from gpussa.errors import ModelError, notify
from gpussa.model.algebra import factors
from gpussa.model.expression import Expr, apply, number, product, symbol
from gpussa.model.names import excerpt, require_name
from gpussa.model.parser import parse, parse_delay
from gpussa.model.printer import plain
from gpussa.model.quantities import MAX_COUNT, whole

# Beyond this order the falling factorial is zero or overflows a float.
MAX_ORDER = 170

_ARROW = re.compile("->|=>|→")
_TERM = re.compile(r"(?:([0-9]{1,20})\s*\*?\s*)?(\S+)")


@dataclass(frozen=True, repr=False)
class Reaction:
    """One reaction, with a mass-action `rate` or with its whole `propensity`: a number or an expression.

    Mass action has no factor 1/2: `2 A ->` at rate c has propensity c A (A - 1). A reaction that would
    make a count negative has propensity 0, whatever its law says.

    `burst`: each net product is made this many times over, as in "geometric(5)". `delay`: the net products
    arrive this much later, and a catalyst stays meanwhile. With `then`, the whole equation acts at once, and
    the equation `then` after the delay, once for each member of a burst.

    >>> gpussa.Reaction("2 A -> B", rate="c")
    Reaction('2 A -> B', rate='c')
    >>> gpussa.Reaction("-> X", propensity="5 * (1 + sin(time))").products
    {'X': 1}
    """

    equation: str
    _: KW_ONLY
    rate: float | str | None = None
    propensity: float | str | None = None
    name: str | None = None
    burst: float | str | None = None
    delay: float | str | None = None
    then: str | None = None
    _burst: Expr | None = field(init=False, compare=False, default=None)
    _delay: Expr | None = field(init=False, compare=False, default=None)
    _then: tuple[dict[str, int], dict[str, int]] = field(init=False, compare=False, default=({}, {}))
    _sides: tuple[dict[str, int], dict[str, int]] = field(init=False, compare=False)
    _given: Expr = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_sides", _parse_equation(self.equation))
        if (self.rate is None) == (self.propensity is None):
            raise ModelError(
                f"Reaction {self.equation!r} needs exactly one of rate= (mass action) and propensity= (the whole law)."
            )
        if self.name is not None and not isinstance(self.name, str):
            raise ModelError(f"The name of reaction {self.equation!r} must be text, not {excerpt(self.name)}.")
        kind = "propensity" if self.rate is None else "rate"
        law = getattr(self, kind)
        object.__setattr__(self, "_given", parse(law, f"The {kind} of reaction {self.label!r}"))
        object.__setattr__(self, kind, str(law) if isinstance(law, str) else self._given.value)
        if self.rate is not None and max(self._sides[0].values(), default=0) > MAX_ORDER:
            raise ModelError(
                f"Reaction {self.label!r} has a mass-action order above {MAX_ORDER}, which overflows. "
                "Give its propensity= instead."
            )
        self._check_burst_and_delay()
        twice = [] if self.rate is None else [f.name for f in factors(self._given)[0] if f.name in self._sides[0]]
        if twice:
            notify(
                f"The rate of reaction {self.label!r} has the factor {twice[0]}, and mass action multiplies by "
                f"{twice[0]} again. To give the whole law, write propensity= in place of rate=."
            )

    def _check_burst_and_delay(self) -> None:
        owner, (left, right) = f"reaction {self.label!r}", self._sides
        if self.burst is not None:
            size = parse(self.burst, f"The burst of {owner}")
            if size.op == "number":
                whole(size.value, f"The burst of {owner}", 0)
            vars(self).update(_burst=size, burst=plain(size))
        if self.delay is not None:
            delay = parse_delay(self.delay, owner)
            vars(self).update(_delay=delay, delay=plain(delay))
        if self.then is not None:
            if self.delay is None:
                raise ModelError(f"Reaction {self.label!r} has then= but no delay. Say with delay= when it happens.")
            vars(self)["_then"] = _parse_equation(self.then)
        elif (self._burst or self._delay) and all(count <= left.get(name, 0) for name, count in right.items()):
            raise ModelError(
                f"Reaction {self.label!r} has no net product for its burst or delay to act on. "
                "To remove something later, write that as then=, as in then='X ->'."
            )

    @property
    def reactants(self) -> dict[str, int]:
        """The stoichiometry of the left side."""
        return dict(self._sides[0])

    @property
    def products(self) -> dict[str, int]:
        """The stoichiometry of the right side."""
        return dict(self._sides[1])

    @property
    def label(self) -> str:
        """What errors call this reaction: its name, or else its equation."""
        return self.name or self.equation

    def __repr__(self) -> str:
        law = f"propensity={self.propensity!r}" if self.rate is None else f"rate={self.rate!r}"
        given = [(option, getattr(self, option)) for option in ("name", "burst", "delay", "then")]
        options = "".join(f", {option}={value!r}" for option, value in given if value not in (None, ""))
        return f"Reaction({self.equation!r}, {law}{options})"


def stochastic_law(reaction: Reaction) -> Expr:
    if reaction.rate is None:
        return reaction._given
    falling = [
        symbol(name) - number(n) if n else symbol(name) for name, k in reaction._sides[0].items() for n in range(k)
    ]
    return apply("mul", reaction._given, *falling)


def deterministic_law(reaction: Reaction) -> Expr:
    if reaction.rate is None:
        return reaction._given
    return product([reaction._given, *(symbol(name) for name, k in reaction._sides[0].items() for _ in range(k))])


def equation_text(reactants: Mapping[str, int], products: Mapping[str, int]) -> str:
    sides = [
        " + ".join(name if k == 1 else f"{k} {name}" for name, k in side.items()) for side in (reactants, products)
    ]
    return " -> ".join(sides).strip()


def _parse_equation(equation: object) -> tuple[dict[str, int], dict[str, int]]:
    if not isinstance(equation, str):
        raise ModelError(f"A reaction's equation must be text such as 'A + B -> C', not {excerpt(equation)}.")
    sides = _ARROW.split(equation)
    if len(sides) != 2 or "<" in equation:
        raise ModelError(
            f"Reaction {excerpt(equation)} needs exactly one arrow, as in 'A + B -> C'. "
            "Write a reversible reaction as two reactions."
        )
    return _parse_side(sides[0], equation), _parse_side(sides[1], equation)


def _parse_side(side: str, equation: str) -> dict[str, int]:
    stoichiometry: dict[str, int] = {}
    if side.strip() in ("", "0", "∅"):
        return stoichiometry
    for term in side.split("+"):
        match = _TERM.fullmatch(" ".join(term.split()))
        if not match or not match[2].isidentifier():
            hint = " To hold a species fixed, pass constant= to the Network." if "$" in term else ""
            raise ModelError(
                f"Reaction {excerpt(equation)} has the term {excerpt(term.strip())}. "
                f"Write a species, or a whole number and a species, as in '2 A'.{hint}"
            )
        name = require_name(match[2], "a species")
        stoichiometry[name] = stoichiometry.get(name, 0) + int(match[1] or 1)
        if not 0 < stoichiometry[name] <= MAX_COUNT:
            raise ModelError(f"Reaction {excerpt(equation)} needs a stoichiometry from 1 to {MAX_COUNT:,} for {name}.")
    return stoichiometry
