"""A failed cell's state, as an error that a person can act on."""

import numpy as np

from gpussa.engine.lowering.channels import INVALID_RATE
from gpussa.engine.lowering.rows import leaf, rows_read
from gpussa.engine.request import Request
from gpussa.engine.state.layout import Fault, Row
from gpussa.errors import SimulationError
from gpussa.model.evaluation import Evaluator
from gpussa.model.event_rules import MAX_CASCADE
from gpussa.model.printer import numeral
from gpussa.model.quantities import MAX_COUNT, Integers, Reals
from gpussa.model.timing import JUST_AFTER


def first_fault(request: Request, states: Integers) -> SimulationError:
    state = states[np.flatnonzero(states[:, Row.STAGE] < 0)[0]].copy()
    cell, time = int(state[Row.INDEX]), float(state.view(np.float64)[Row.STOP_TIME])
    where = f"In cell {cell} at time {time:.12g}"
    if request.sweep:
        point = zip(request.sweep.items(), np.unravel_index(state[Row.POINT], request.shape), strict=True)
        where += f" (sweep point {', '.join(f'{name}={values[at]:g}' for (name, values), at in point)})"
    what, reaction = _explain(request, state, time)
    return SimulationError(f"{where}, {what} The seed was {request.seed}.", cell=cell, time=time, reaction=reaction)


def _explain(request: Request, state: Integers, time: float) -> tuple[str, str | None]:
    plan, network, values = request.plan, request.network, state.view(np.float64)
    names = {row: name for name, row in plan.row_by_name.items()}
    fault, subject, amount = Fault(state[Row.STAGE]), int(state[Row.FAULT_SUBJECT]), numeral(values[Row.FAULT_VALUE])
    if fault == Fault.STALLED_DIVISION:
        return "the division period is too short for the clock to tell divisions apart. Start nearer to time 0.", None
    if fault == Fault.CASCADE:
        label = network.events[subject].label
        return (
            f"events set each other off more than {MAX_CASCADE:,} times, {label!r} among them. Break the cascade.",
            None,
        )
    if fault == Fault.RETRIGGERED:
        label = network.events[subject].label
        return f"event {label!r} was triggered again while it still awaited its turn. Give it a higher priority.", None
    if fault == Fault.ASSIGNMENT:
        event, row = next(
            (event, assignment.row)
            for event, planned in zip(network.events, plan.events, strict=True)
            for assignment in planned.assignments
            if assignment.saved_row == subject
        )
        remedy = (
            f"A count is a whole number from 0 to {MAX_COUNT:,}: use floor() or max()." if row in plan.counts else ""
        )
        return f"event {event.label!r} would set {names[row]} to {amount}. {remedy or 'Check its expression.'}", None

    laws = _propensities(request, values, time)
    if fault == Fault.OVERFLOW:
        recorded = dict(zip(plan.observation.order, request.record, strict=True))
        name = names.get(subject) or recorded[subject - plan.observation.readings_row]
        makers = [at for at, r in enumerate(network.reactions) if network._changes(r).get(name, 0) > 0]
        maker = network.reactions[max(makers, key=laws.__getitem__)].label if makers else None
        return f"{name} reached {amount}, past the limit of {MAX_COUNT:,}. Check that its growth is bounded.", maker

    if fault == Fault.PROPENSITY:
        at = int(np.where(laws < INVALID_RATE, laws, -np.inf).argmin() if not (laws >= 0).all() else laws.argmax())
        problem = f"has propensity {laws[at]:.6g}", "A propensity must be finite and not negative: check its law."
    elif fault == Fault.UNBOUNDED_RATE:
        after = _propensities(request, values, np.nextafter(time, np.inf))
        timed = np.array(["time" in law.names for law in plan.laws])
        at = int(np.where(timed, np.where(after >= 0, after, np.inf), -1).argmax())
        problem = (
            "has a rate with no finite bound",
            "Keep the law finite, for instance with min(), or end the run sooner.",
        )
    else:
        at = int(laws.argmax())
        remedy = "If the counts are exploding, bound their growth; otherwise start nearer to time 0."
        problem = f"fires too fast (propensity {laws[at]:.3g}) for the clock to advance in float64", remedy
    reaction = network.reactions[at]
    read = [row for row in rows_read([plan.laws[at]]) if row in names][:12]
    shown = ", ".join(f"{names[row]} = {numeral(values[row])}" for row in read)
    return f"reaction {reaction.label!r} {problem[0]}{f', with {shown}' if shown else ''}. {problem[1]}", reaction.label


def _propensities(request: Request, values: Reals, time: float) -> Reals:
    known = {leaf(row).name: values[row] for row in rows_read(request.plan.laws)}
    return np.array(Evaluator(request.plan.laws)(known | {"time": time, JUST_AFTER: 1.0}), np.float64)
