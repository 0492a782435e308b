"""A failed cell's state, as an error that a person can act on."""

import numpy as np

from gpussa.engine.lowering.channels import INVALID_RATE
from gpussa.engine.lowering.rows import leaf, rows_read
from gpussa.engine.request import Request
from gpussa.engine.state.layout import ALL_LIMBS, MAX_CAPACITY, MAX_DIVISIONS, Fault, Logged, Row
from gpussa.engine.state.schedule import Outgrown
from gpussa.errors import SimulationError
from gpussa.model.bins import Extent
from gpussa.model.evaluation import Evaluator
from gpussa.model.event_rules import MAX_CASCADE
from gpussa.model.printer import numeral
from gpussa.model.quantities import MAX_COUNT, Integers, Reals
from gpussa.model.rounding import zero_if_rounded
from gpussa.model.sweeps import values_at
from gpussa.model.timing import JUST_AFTER

_CANNOT_DRAW = " A draw gives NaN if its arguments are out of range, or if its limits leave it next to no chance."


def first_fault(request: Request, states: Integers) -> Exception:
    if (states[:, Row.STAGE] == Fault.NOT_WHOLE).any():
        return Outgrown({"real": request.real.union(*(event.assignments for event in request.network.events))})
    if (states[:, Row.STAGE] == Fault.OUT_OF_RANGE).any():
        return Outgrown({"limbs": ALL_LIMBS})
    if len(beyond := states[states[:, Row.STAGE] == Fault.OUT_OF_BINS]):
        names, extents = list(request.histogram), dict(request.extents)
        for at, value in zip(beyond[:, Row.FAULT_SUBJECT], beyond.view(np.float64)[:, Row.FAULT_VALUE], strict=True):
            extents[names[at]] = extents.get(names[at], Extent()).including(float(value))
        return Outgrown({"extents": extents})
    state = states[np.flatnonzero(states[:, Row.STAGE] < 0)[0]].copy()
    cell, time = int(state[Row.INDEX]), float(state.view(np.float64)[Row.STOP_TIME])
    where = f"In cell {cell} at time {time:.12g}"
    if request.sweep:
        point = values_at(request.sweep, state[Row.POINT])
        where += f" (sweep point {', '.join(f'{name}={value:g}' for name, value in point.items())})"
    what, reaction = _explain(request, state, time)
    message = f"{where}, {what} The seed was {request.seed}."
    if request.method == "exact" and not request.retained:
        flags = f"--seed {request.seed} --replay {cell}"
        message += f" To replay the cell up to here, call this error's replay(), or add {flags} to the command."
    error = SimulationError(message, cell=cell, time=time, reaction=reaction)
    error._point = int(state[Row.POINT])
    return error


def _explain(request: Request, state: Integers, time: float) -> tuple[str, str | None]:
    plan, network, values = request.plan, request.network, state.view(np.float64)
    names = {row: name for name, row in plan.row_by_name.items()}
    fault, subject, amount = Fault(state[Row.STAGE]), int(state[Row.FAULT_SUBJECT]), numeral(values[Row.FAULT_VALUE])
    undrawn = _CANNOT_DRAW * (amount == "nan")
    match fault:
        case Fault.STALLED_DIVISION:
            return (
                "the division period is too short for the clock to tell divisions apart. Start nearer to time 0.",
                None,
            )
        case Fault.ENDLESS_DIVISION:
            return f"the condition for division still holds after {MAX_DIVISIONS} divisions. Let halve= undo it.", None
        case Fault.SPLIT:
            return f"division met {names[subject]} = {amount}, which is not a count. Put it in halve or unsplit.", None
        case Fault.DRIFT:
            return f"the rate rule for {names[subject]} gives NaN. Check its expression.", None
        case Fault.INTEGRATION:
            name = request.integrated[subject - len(plan.moving)]
            return (
                f"the rate rule for {name} cannot be integrated: it is NaN, or has a pole. Check its expression.",
                None,
            )
        case Fault.CROSSING:
            return (
                "a trigger, stop or when stays so near to its threshold that the moment of its crossing cannot be "
                "found. Simplify it, so that terms in time do not cancel."
            ), None
        case Fault.CASCADE:
            label = network.events[subject].label
            return (
                f"events set each other off more than {MAX_CASCADE:,} times, {label!r} among them. Break the cascade.",
                None,
            )
        case Fault.QUEUE_FULL:
            kind, number, _ = plan.queue_words[subject].split()
            label = (network.events if kind == "event" else network.reactions)[int(number)].label
            full = f"{kind} {label!r} has more than {MAX_CAPACITY:,} changes pending, which is the limit."
            return f"{full} Shorten its delay, or lower its rate.", None if kind == "event" else label
        case Fault.DELAY if subject < 0:
            label = network.events[Logged.FIRST_EVENT - subject].label
            return f"event {label!r} has the delay {amount}. Keep it at 0 or more, as with max().{undrawn}", None
        case Fault.DELAY | Fault.BURST:
            label = network.reactions[subject].label
            need = (
                "Keep it at 0 or more, as with max()." if fault == Fault.DELAY else "Make it a count, as with floor()."
            )
            return f"reaction {label!r} has the {fault.name.lower()} {amount}. {need}{undrawn}", label
        case Fault.ASSIGNMENT:
            label, row = next(
                (event.label, assignment.row)
                for event, planned in zip(network.events, plan.events, strict=True)
                for assignment in planned.assignments
                if assignment.saved_row == subject
            )
            remedy = "Check its expression."
            if row in plan.counts:
                remedy = (
                    f"A count is a whole number from 0 to {MAX_COUNT:,}: use floor() or max(), or to keep each "
                    f"molecule by chance, binomial({names[row]}, 0.5)."
                )
            return f"event {label!r} would set {names[row]} to {amount}. {remedy}{undrawn}", None

    laws = _propensities(request, values, time)
    if fault == Fault.OVERFLOW:
        recorded = dict(zip(plan.observation.order, request.record, strict=True))
        name = names.get(subject) or recorded[subject - plan.observation.readings_row]
        makers = [at for at, r in enumerate(network.reactions) if network._changes(r).get(name, 0) > 0]
        maker = network.reactions[max(makers, key=laws.__getitem__)].label if makers else None
        return f"{name} reached {amount}, past the limit of {MAX_COUNT:,}. Check that its growth is bounded.", maker

    if fault == Fault.PROPENSITY or (fault == Fault.UNBOUNDED_RATE and (np.isfinite(laws) & (laws < 0)).any()):
        at = int(np.where(laws < INVALID_RATE, laws, -np.inf).argmin() if not (laws >= 0).all() else laws.argmax())
        problem = f"has propensity {laws[at]:.6g}", "A propensity must be finite and not negative: check its law."
        if laws[at] < 0 and network.reactions[at].label in network._origin.unsplit:
            problem = problem[0], "Its law is a net rate: load it with --split all (split='all' in Python)."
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
    return np.array(
        Evaluator(map(zero_if_rounded, request.plan.laws))(known | {"time": time, JUST_AFTER: 1.0}), np.float64
    )
