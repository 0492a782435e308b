"""Every value that an expression with a draw can take, and its probability."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpussa.errors import ModelError
from gpussa.model.draws import WHOLE, replace_draws, scipy_form
from gpussa.model.evaluation import evaluate
from gpussa.model.expression import DRAWS, Expr, symbol, walk
from gpussa.model.quantities import Integers, Reals
from gpussa.system.memory import require_room

_TAIL = 1e-15
_DRAWN = "@drawn"


def outcomes(expr: Expr, values: Mapping[str, Any], size: int, owner: str) -> tuple[Integers, Reals, Reals]:
    """For `size` states, whose counts are arrays in `values`: each outcome's state, value and probability."""
    if not expr.draws:
        return np.arange(size), np.broadcast_to(evaluate(expr, values), size), np.ones(size)
    nodes = list(walk([expr]))
    draw = next(node for node in nodes if node.op in DRAWS)
    rounded = any(node.op in ("floor", "ceil") and node.args == (draw,) for node in nodes)
    if expr.draws > 1 or len(draw.args) > DRAWS[draw.op][0] or not (draw.op in WHOLE or rounded):
        raise ModelError(
            f"The master equation cannot hold {owner}: it needs a single draw, with no limits, that is whole or is "
            "directly within floor() or ceil(). Use simulate."
        )
    args = [np.broadcast_to(evaluate(arg, values), size) for arg in draw.args]
    distinct, which = np.unique(np.column_stack(args), axis=0, return_inverse=True)
    with np.errstate(all="ignore"):
        form = scipy_form(draw.op, list(distinct.T))
        low, high = np.floor(form.ppf(_TAIL)), np.floor(form.isf(_TAIL))
    if not np.isfinite(high - low).all():
        raise ModelError(f"The arguments of {draw.op}() in {owner} give no distribution. Check them.")
    lengths = (high - low + 1).astype(np.int64)
    require_room({"Use simulate for so many outcomes": 60.0 * lengths[which.ravel()].sum()})
    kinds, steps = _runs(lengths)
    form, drawn = scipy_form(draw.op, list(distinct[kinds].T)), low[kinds] + steps
    shares = form.pmf(drawn) if draw.op in WHOLE else form.sf(drawn) - form.sf(drawn + 1)
    origins, steps = _runs(lengths[which.ravel()])
    places = (np.cumsum(lengths) - lengths)[which.ravel()][origins] + steps
    known = {name: value[origins] if np.ndim(value) else value for name, value in values.items() if name in expr.names}
    known[_DRAWN] = drawn[places] + (0.0 if draw.op in WHOLE else 0.5)
    return origins, evaluate(replace_draws(expr, lambda *_: symbol(_DRAWN)), known), shares[places]


def _runs(lengths: Integers) -> tuple[Integers, Integers]:
    """Runs of these lengths, end to end: the run that each place is in, and how far into it."""
    runs = np.repeat(np.arange(len(lengths)), lengths)
    return runs, np.arange(len(runs)) - (np.cumsum(lengths) - lengths)[runs]
