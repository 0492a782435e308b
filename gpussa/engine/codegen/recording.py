"""Recording a cell's state at the sample times that it has held it for."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import groupby

from gpussa.engine.codegen.elementary import INF, MANTISSA, NAN
from gpussa.engine.codegen.emitter import Code, Operand, Value
from gpussa.engine.codegen.exact_sums import Span, add_real, add_real_product, carry_product, fits
from gpussa.engine.codegen.memory import Buffers, Cell, report
from gpussa.engine.lowering.observation import Observation
from gpussa.engine.lowering.rows import row_of
from gpussa.engine.state.layout import GRID_SLACK, Fault, Field, Row
from gpussa.model.expression import Expr
from gpussa.model.quantities import MAX_COUNT

# Up to this many integers are summed straight from registers; more go through rows and a loop.
_MAX_UNROLLED = 8
_MOST_PROBED = 4  # samples that one step passes, beyond which arithmetic finds the last sooner than looking does
_MOST_WORK = 2**16  # in one call that can pause


def is_kept(buffers: Buffers, cell: Cell) -> Value:
    return cell[Row.INDEX] < buffers.field(Field.KEEP)


def record(
    observation: Observation,
    buffers: Buffers,
    cell: Cell,
    until: Value,
    guess: Value | None = None,
    *,
    instant: bool = False,
    pauses: bool = False,
) -> Value:
    """Record the cell as it is for every sample before `until` that it has yet to give. Returns the work done.

    `guess` is guess_slot(until), from a caller that has it already. If `until` is an `instant`, samples that
    come before it by rounding alone are left until after it. With `pauses`, it may leave more, to stay short.
    """
    c, kept = cell.code, is_kept(buffers, cell)
    begin = cell[Row.SLOT]
    last = _samples_before(buffers, c.greatest(guess_slot(buffers, until) if guess is None else guess, begin), until)
    if instant:
        slot = c.variable(last)
        with c.loop():
            c.leave_if(slot.get() <= begin)
            c.leave_if(c.load(buffers.table(Field.REACH) + (slot.get() - 1)) < until)
            slot.add(-1)
        last = slot.get()
    if pauses:
        most = begin + _samples_at_once(observation, kept)
        last, until = c.least(last, most), c.select(last >= most, NAN, until)
    cell[Row.SLOT] = last
    slot, work = c.variable(begin), c.variable(0)
    with c.when((last > begin) | kept), c.loop():
        first = slot.get()
        end = c.least(first + 1, last) if observation.timed else last
        values = _read(observation, cell, buffers.sample_time(first))
        with c.when(end > first):
            _add(observation, buffers, cell, values, first_slot(buffers, cell), first, end)
            work.add(observation.cost)
        with c.when(kept, rare=True):
            _spill(observation, cell, values)
            c.call(_trace, observation, buffers, cell.pointer, first, end, c.select(end < last, NAN, until))
            work.add((end - first + 1) * (10 * len(observation.quantities)))
        slot.set(end)
        c.leave_if(end >= last)
    return work.get()


def _samples_at_once(observation: Observation, kept: Value) -> Value:
    if observation.timed:
        return kept.code.lift(max(1, _MOST_WORK // (observation.cost + 10)))
    return kept.code.select(kept, max(1, _MOST_WORK // (10 * len(observation.quantities) + 1)), 2**40)


def has_paused(observation: Observation, buffers: Buffers, cell: Cell, first: Value) -> Value:
    """After `record` with `pauses`, begun at the slot `first`: whether it must be called again."""
    return cell[Row.SLOT] >= first + _samples_at_once(observation, is_kept(buffers, cell))


def record_span(observation: Observation, buffers: Buffers, cell: Cell, point: Value, first: Value, end: Value) -> None:
    """The common case: a cell that is not kept gives these samples, and nothing recorded reads the time."""
    _add(observation, buffers, cell, _read(observation, cell, cell.code.lift(0.0)), point, first, end)


def record_untimed(observation: Observation, buffers: Buffers, cell: Cell, until: Value) -> Value:
    """`record` for that case, where the next sample is known to come before `until`. Returns the one after."""
    c, first = cell.code, cell[Row.SLOT]
    end, following = c.variable(first + 1), c.variable(buffers.sample_time(first + 1))
    with ExitStack() as nested:
        for passed in range(2, _MOST_PROBED + 2):
            nested.enter_context(c.when(following.get() < until))
            end.set(first + passed)
            if passed > _MOST_PROBED:
                end.set(_samples_before(buffers, c.greatest(guess_slot(buffers, until), end.get()), until))
            following.set(buffers.sample_time(end.get()))
    cell[Row.SLOT] = end.get()
    record_span(observation, buffers, cell, first_slot(buffers, cell), first, end.get())
    return following.get()


def _read(observation: Observation, cell: Cell, time: Value) -> list[Value] | None:
    """The quantities, or None if they are in their rows."""
    if len(observation.integers) <= _MAX_UNROLLED and not observation.reals:
        return list(map(cell.arithmetic(time=time).real, observation.quantities))
    store_readings(observation, cell, time)
    return None


def _add(
    observation: Observation,
    buffers: Buffers,
    cell: Cell,
    values: list[Value] | None,
    point: Value,
    first: Value,
    end: Value,
) -> None:
    width = buffers.field(Field.WIDTH) if observation.histograms else observation.bins_offset
    span = Span(buffers.sums + (point + first) * width, buffers.sums + (point + end) * width)
    _add_integers(observation, buffers, cell, span, values, first)
    _add_reals(observation, buffers, cell, span)
    arithmetic = cell.arithmetic(time=buffers.sample_time(first))
    _add_to_histograms(observation, buffers, cell, span, [arithmetic.real(expr) for expr in observation.histograms])
    if observation.taps:
        _tap(observation, buffers, cell, first, end)


def record_firings(first_row: int, reactions: int, buffers: Buffers, cell: Cell) -> None:
    """Add a finished cell's firings of each reaction to those of its sweep point, which lie after the samples."""
    c, slot = cell.code, first_slot(buffers, cell) + buffers.field(Field.SAMPLES) + 1
    with c.count(0, reactions) as at:
        c.accumulate(buffers.sums + slot * buffers.field(Field.WIDTH) + at, cell[first_row + at].to_int())


def first_slot(buffers: Buffers, cell: Cell) -> Value:
    return (cell[Row.POINT] - buffers.field(Field.FIRST_POINT)) * buffers.field(Field.POINT_SLOTS)


class EvenGrid:
    """Arithmetic on sample numbers. For any other grid, every position is about 0."""

    def __init__(self, buffers: Buffers) -> None:
        self._c, self._scale = buffers.job.code, buffers.field(Field.GRID_SCALE)
        self._shifts = {side: buffers.field(Field.GRID_SHIFT) + side * 2 * GRID_SLACK for side in (-1, 1)}
        self._samples = buffers.field(Field.SAMPLES).to_real()

    def position(self, time: Value, side: int) -> Value:
        """A bound from below (side -1) or above (side 1) on the sample number that `time` has."""
        return self._c.fma(time, self._scale, self._shifts[side])

    def slot(self, following: Value) -> Value:
        """The number of samples before a whole position."""
        c = self._c
        return (c.least(c.greatest(c.lift(0.0), following), self._samples) + 2.0**52).bits() & MANTISSA


def guess_slot(buffers: Buffers, time: Value) -> Value:
    """No more than the number of samples before `time`. On an even grid it is nearly always that number."""
    grid = EvenGrid(buffers)
    return grid.slot(grid.position(time, -1).floor() + 1.0)


def _samples_before(buffers: Buffers, at_least: Value, time: Value) -> Value:
    c = time.code
    slot = c.variable(at_least)
    with c.loop():
        c.leave_if(~(buffers.sample_time(slot.get()) < time))
        slot.add(1)
    return slot.get()


def store_readings(observation: Observation, cell: Cell, time: Value) -> None:
    def distance(item: tuple[int, Expr]) -> int | None:
        row, expr = item
        return row - row_of(expr.name) if expr.name.startswith("#") and cell.is_in_memory(row_of(expr.name)) else None

    # Neighbouring rows are copied in a loop, so that the code for a large network stays short.
    for gap, group in groupby(enumerate(observation.quantities, observation.readings_row), distance):
        items = list(group)
        if gap is not None and len(items) > _MAX_UNROLLED:
            with cell.code.count(items[0][0], items[-1][0] + 1) as place:
                cell[place] = cell[place - gap]
        else:
            arithmetic = cell.arithmetic(time=time)
            for row, expr in items:
                cell[row] = arithmetic.real(expr)


def _spill(observation: Observation, cell: Cell, values: Sequence[Value] | None) -> None:
    for row, value in enumerate(values or (), observation.readings_row):
        cell[row] = value


def _add_integers(
    observation: Observation, buffers: Buffers, cell: Cell, span: Span, values: Sequence[Value] | None, slot: Value
) -> None:
    c, count = cell.code, len(observation.integers)

    def each(first: Operand, *, packed: bool = True) -> Iterator[tuple[Operand, Value]]:
        if values is None:
            with c.count(first, count) as at:
                yield at, cell[observation.readings_row + at]
        else:
            assert isinstance(first, int)
            pieces = c.across(values[first:]) if packed else enumerate(values[first:])
            yield from ((first + offset, piece) for offset, piece in pieces)

    def products() -> Iterator[tuple[Span, Span, Value]]:
        for at, value in each(0, packed=not observation.covariance):
            for other, partner in each(at) if observation.covariance else [(at, value)]:
                offset = at * count + other if observation.covariance else at
                low, high = span.at(observation.low_offset + offset), span.at(observation.high_offset + offset)
                yield low, high, value.to_int32() * partner.to_int32()

    if not count:
        return
    wide = c.variable(False)
    for at, value in each(0):
        span.at(at).add(value.to_int32())
        with c.when(c.is_large(value) | (value < 0.0 if observation.covariance else False), rare=True):
            wide.set(True)
    for low, _, product in products():
        low.add(product)
    with c.when(wide.get(), rare=True):
        for low, high, product in products():
            carry_product(low, high, product)
        _spill(observation, cell, values)
        first_row = c.lift(observation.readings_row)
        c.call(check_counts, buffers, cell.pointer, first_row, first_row + count, buffers.sample_time(slot))


def check_counts(c: Code, buffers: Buffers, pointer: Value, first: Value, end: Value, time: Value) -> None:
    cell = Cell(pointer)
    with c.count(first, end) as row, c.when(abs(cell[row]) > MAX_COUNT):
        report(buffers, cell, Fault.OVERFLOW, time, row, cell[row])


def _add_reals(observation: Observation, buffers: Buffers, cell: Cell, span: Span) -> None:
    c, count, limbs = cell.code, len(observation.reals), observation.limbs
    if not count:
        return
    first_row, fit = observation.readings_row + len(observation.integers), c.variable(True)
    with c.count(0, count) as at:
        fit.set(fit.get() & fits(limbs, cell[first_row + at]))
    with c.when(~fit.get(), rare=True):
        report(buffers, cell, Fault.OUT_OF_RANGE, cell[Row.TIME])
    with c.count(0, c.select(fit.get(), count, 0)) as at:
        c.call(add_real, limbs, span.at(observation.real_offset + at * limbs.sum), cell[first_row + at])
        with c.count(at, count if observation.covariance else at + 1) as other:
            place = (
                observation.real_product_offset + (at * count + other if observation.covariance else at) * limbs.product
            )
            c.call(add_real_product, limbs, span.at(place), cell[first_row + at], cell[first_row + other])


def _add_to_histograms(
    observation: Observation, buffers: Buffers, cell: Cell, span: Span, values: Sequence[Value]
) -> None:
    c = buffers.job.code
    offset, table = c.lift(observation.bins_offset), buffers.table(Field.BINS)
    for at, (value, binning) in enumerate(zip(values, observation.binnings, strict=True)):
        top, is_whole = c.load(table), value.floor().equals(value)
        if binning == "counts":
            fit, place, table = (value >= 0.0) & is_whole, c.least(value, top), table + 1
        elif binning == "edges":
            fit, place = ~value.is_nan(), c.call(_edges_reached, table + 1, top.to_int(), value).to_real()
            table += top.to_int() + 1
        else:
            place = (value * c.load(table + 2)).floor() - c.load(table + 1)
            fit, table = (place >= 0.0) & (place <= top) & (is_whole | ~c.load(table + 3).to_bool()), table + 4
            with c.when(~fit & (abs(value) < INF), rare=True):
                report(buffers, cell, Fault.OUT_OF_BINS, cell[Row.TIME], at, value)
        # The word after the last bin counts values that belong in none.
        span.at(offset + c.select(fit, place, top + 1.0).to_int()).add(c.lift(1))
        offset += top.to_int() + 2


def _edges_reached(c: Code, edges: Value, count: Value, value: Value) -> Value:
    low, high = c.variable(0), c.variable(count)
    with c.loop():
        c.leave_if(low.get() >= high.get())
        middle = (low.get() + high.get()) >> 1
        reached = c.load(edges + middle) <= value
        low.set(c.select(reached, middle + 1, low.get()))
        high.set(c.select(reached, high.get(), middle))
    return low.get()


def _paths_of_point(observation: Observation, buffers: Buffers, cell: Cell) -> tuple[Value, Value]:
    """Where its kept paths begin, and where its taps do."""
    kept = buffers.field(Field.BLOCK_KEPT) * (2 * len(observation.quantities))
    lines = kept + buffers.field(Field.BLOCK_CELLS) * len(observation.taps)
    first, samples = (cell[Row.POINT] - buffers.field(Field.FIRST_POINT)) * lines, buffers.field(Field.SAMPLES)
    return buffers.paths + first * samples, buffers.paths + (first + kept) * samples


def _tap(observation: Observation, buffers: Buffers, cell: Cell, first: Value, end: Value) -> None:
    """Write over (cell, sample, tap)."""
    c, taps = cell.code, observation.taps
    index = cell[Row.INDEX] - buffers.field(Field.FIRST_INDEX)
    own = _paths_of_point(observation, buffers, cell)[1] + index * buffers.field(Field.SAMPLES) * len(taps)
    with c.count(first, end) as slot:
        arithmetic = cell.arithmetic(time=buffers.sample_time(slot))
        for at, expr in enumerate(taps):
            c.store(own + slot * len(taps) + at, arithmetic.real(expr))


def _trace(
    c: Code, observation: Observation, buffers: Buffers, pointer: Value, first: Value, end: Value, until: Value
) -> None:
    """Write a kept cell's values and running averages, and integrate on to `until` unless that is NaN."""
    cell, count, samples = Cell(pointer), len(observation.quantities), buffers.field(Field.SAMPLES)
    index = cell[Row.INDEX] - buffers.field(Field.FIRST_INDEX)
    path = _paths_of_point(observation, buffers, cell)[0] + index * samples * (2 * count)
    since = cell[Row.INTEGRATED]
    reached = cell[Row.INTEGRATED] = c.greatest(since, until)
    with c.count(0, count) as at:
        value, area = cell[observation.readings_row + at], cell[observation.areas_row + at]
        with c.count(first, end) as slot:
            time = buffers.sample_time(slot)
            elapsed = time - buffers.field(Field.START)
            c.store(path + slot * (2 * count) + at, value)
            average = c.select(elapsed > 0.0, (area + value * (time - since)) / elapsed, value)
            c.store(path + slot * (2 * count) + count + at, average)
        cell[observation.areas_row + at] = area + c.select(reached > since, value * (reached - since), 0.0)
