"""The CPU's loop, one vector lane a cell. The plan's method supplies the step.

Lanes never wait for each other. One that passes a sample time leaves its counts on a short tape, which is
recorded afterwards. One that is interrupted is parked, settled alone, and refilled if its cell has finished.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import accumulate

from gpussa.engine.backends.cpu.llvm import LlvmCode
from gpussa.engine.codegen.emitter import Operand, Value
from gpussa.engine.codegen.generator import begin_next_wait, finish_wait, next_uniform
from gpussa.engine.codegen.interruptions import is_paused
from gpussa.engine.codegen.memory import Buffers, Cell, Lanes, kind_of
from gpussa.engine.codegen.method import method_of
from gpussa.engine.codegen.recording import EvenGrid, guess_slot, is_kept, record
from gpussa.engine.codegen.settling import is_active, is_new, settle
from gpussa.engine.lowering.plan import Plan
from gpussa.engine.lowering.rows import rows_read
from gpussa.engine.state.layout import Counter, Field, Row

# In lanes times steps. Small enough to stay in the first-level cache.
_TAPE = 256


class _Lanes(Lanes):
    """All lanes in one step. Hot rows lie side by side in scratch; a tree's rows are gathered from the cells.

    A step reads one copy of the rows that it changes and writes the other. So it runs without a branch, and
    a lane that turns out to be interrupted still has its state from before.
    """

    def __init__(self, loop: "Loop", *, after: bool = False) -> None:
        self._after = after
        self._loop, self._cells = loop, [loop.cell_in(lane) for lane in range(loop.lanes)]
        super().__init__(self._cells[0].pointer)

    def __getitem__(self, row: int | Value) -> Value:
        loop, c = self._loop, self._loop.c
        if isinstance(row, int) and row in loop.hot:
            return c.load(loop.hot_row(row, other=self._after), kind_of(row), loop.lanes)
        rows = c.unpack(c.lift(row, "int", loop.lanes))
        return c.pack([cell[own] for cell, own in zip(self._cells, rows, strict=True)])

    def __setitem__(self, row: int | Value, value: Operand) -> None:
        assert isinstance(row, int)
        loop = self._loop
        loop.c.store(loop.hot_row(row, other=True), loop.c.lift(value, kind_of(row), loop.lanes))

    @contextmanager
    def each(self, wanted: Value, number: Value) -> Iterator[tuple[Cell, Value]]:
        loop, c = self._loop, self._loop.c
        c.store(loop.place("number"), c.lift(number, lanes=loop.lanes))
        with loop.each_bit(c.mask(c.lift(wanted, lanes=loop.lanes)) & loop.live.get() & ~loop.parked.get()) as lane:
            yield _Lane(loop, lane) if self._after else loop.cell_in(lane), c.load(loop.place("number") + lane, "int")

    def pass_time(self, when: Value, sound: Value, interrupted: Value) -> None:
        self._loop.pass_time(self, when, sound, interrupted)

    def next_uniform(self) -> Value:
        return next_uniform(self)

    def begin_next_wait(self) -> Callable[[], None]:
        return partial(finish_wait, self, begin_next_wait(self))

    def after_step(self) -> Cell:
        for row in self._loop.plan.carried_rows:
            self[row] = self[row]
        return _Lanes(self._loop, after=True)


class _Lane(Cell):
    """One lane, as a step has left it."""

    def __init__(self, loop: "Loop", lane: Value) -> None:
        super().__init__(loop.cell_in(lane).pointer)
        self._loop, self._lane = loop, lane

    def __getitem__(self, row: int | Value) -> Value:
        if isinstance(row, int) and row in self._loop.plan.written_rows:
            return self.code.load(self._loop.hot_row(row, other=True) + self._lane, kind_of(row))
        return super().__getitem__(row)

    def __setitem__(self, row: int | Value, value: Operand) -> None:
        if isinstance(row, int) and row in self._loop.plan.written_rows:
            self.code.store(self._loop.hot_row(row, other=True) + self._lane, self.code.lift(value, kind_of(row)))
        else:
            super().__setitem__(row, value)


class Loop:
    def __init__(self, c: LlvmCode, plan: Plan, lanes: int, buffers: Buffers, cells: Value, scratch: Value) -> None:
        self.c, self.plan, self.lanes, self.buffers, self.cells, self.scratch = c, plan, lanes, buffers, cells, scratch
        self.hot = {row: at for at, row in enumerate(plan.written_rows + plan.read_rows)}
        observed = rows_read(plan.observation.quantities + plan.observation.histograms + plan.observation.taps)
        self.taped = [row for row in observed if row in plan.written_rows]
        sizes = {
            "written": 2 * len(plan.written_rows) * lanes,
            "read": len(plan.read_rows) * lanes,
            **dict.fromkeys(("sound", "position", "next sample", "number"), lanes),
            **self.tape_sizes(),
        }
        *starts, self.scratch_words = accumulate(sizes.values(), initial=0)
        self._starts = dict(zip(sizes, starts, strict=True))

    def tape_sizes(self) -> dict[str, int]:
        return {"tape": (2 + len(self.taped)) * _TAPE, "passed": _TAPE // 64}

    def place(self, area: str, row: int = 0) -> Value:
        return self.scratch + (self._starts[area] + row * (_TAPE if area == "tape" else self.lanes))

    def hot_row(self, row: int, *, other: bool = False) -> Value:
        written, at = len(self.plan.written_rows), self.hot[row]
        if at >= written:
            return self.place("read", at - written)
        return self.place("written") + (self.copy.get() ^ (written * self.lanes if other else 0)) + at * self.lanes

    def cell_at(self, position: Value) -> Cell:
        return Cell(
            self.cells + position * (self.buffers.field(Field.ROWS) if self.plan.place_words else self.plan.rows)
        )

    def cell_in(self, lane: Operand) -> Cell:
        return self.cell_at(self.c.load(self.place("position") + lane, "int"))

    @contextmanager
    def each_bit(self, bits: Value) -> Iterator[Value]:
        left = self.c.variable(bits)
        with self.c.loop():
            self.c.leave_if(left.get().equals(0))
            yield self.c.lowest_bit(left.get())
            left.set(left.get() & (left.get() - 1))

    def advance(self, budget: Value) -> None:
        c = self.c
        self.budget, self.work, self.cursor = budget, c.variable(0), c.variable(0)
        self.live, self.kept, self.copy = c.variable(0), c.variable(0), c.variable(0)
        waiting = c.variable(2**self.lanes - 1)
        with c.loop():
            with self.each_bit(waiting.get()) as lane:
                self.serve(lane)
            failed = c.load(self.buffers.counters + Counter.FAULTS, "int") > 0
            c.leave_if(self.live.get().equals(0) | (self.work.get() >= budget) | failed)
            waiting.set(self.run_until_interrupted())
        with self.each_bit(self.live.get()) as lane:
            self.unload(lane, other=False)

    def unload(self, lane: Value, *, other: bool) -> None:
        cell = self.cell_in(lane)
        for row in self.plan.written_rows:
            cell[row] = self.c.load(self.hot_row(row, other=other) + lane, kind_of(row))

    def serve(self, lane: Value) -> None:
        """Settle the lane's cell, take another if it has finished, and load the lane."""
        c, buffers, bit = self.c, self.buffers, 1 << lane
        position = c.variable(c.load(self.place("position") + lane, "int"))
        unsettled = c.variable((self.live.get() & bit).differs(0))
        held = c.variable(unsettled.get())
        with c.when(held.get()):
            self.unload(lane, other=True)
        self.live.set(self.live.get() & ~bit)
        self.kept.set(self.kept.get() & ~bit)
        with c.loop():
            cell = self.cell_at(position.get())
            with c.when(unsettled.get() & ~is_paused(self.plan, cell)):
                when, sound = c.load(self.hot_row(Row.TIME) + lane), c.load(self.place("sound") + lane).to_bool()
                self.work.add(c.call(settle, self.plan, buffers, cell.pointer, position.get(), when, sound))
            if self.plan.method.pause_row is not None:
                with c.when(held.get()), c.loop():
                    c.leave_if(
                        ~(is_active(buffers, cell) & is_paused(self.plan, cell)) | (self.work.get() >= self.budget)
                    )
                    self.work.add(method_of(self.plan).take_turn(self.plan, buffers, cell, position.get()))
            held.set(held.get() & is_active(buffers, cell))
            exhausted = (self.cursor.get() >= buffers.field(Field.POSITIONS)) | (self.work.get() >= self.budget)
            c.leave_if(held.get() | exhausted)
            position.set(self.cursor.get())
            self.cursor.add(1)
            held.set(True)
            unsettled.set(is_new(self.cell_at(position.get())))
        with c.when(held.get()):
            cell = self.cell_at(position.get())
            for row in self.hot:
                c.store(self.hot_row(row) + lane, cell[row])
            c.store(self.place("position") + lane, position.get())
            self.note_next_sample(lane, cell)
            self.live.set(self.live.get() | bit)
            self.kept.set(self.kept.get() | c.select(is_kept(buffers, cell), bit, 0))

    def note_next_sample(self, lane: Operand, cell: Cell) -> None:
        self.c.store(self.place("next sample") + lane, self.buffers.sample_time(cell[Row.SLOT]))

    def run_until_interrupted(self) -> Value:
        """Step all lanes until one is interrupted, the tape is due or the budget is spent. Returns the parked."""
        c = self.c
        self.parked, self.tape_length, self.tape_due = c.variable(0), c.variable(0), c.variable(False)
        cell = _Lanes(self)
        with c.loop():
            self.work.add(method_of(self.plan).step(self.plan, self.buffers, cell))
            with c.when(self.parked.get().differs(0), rare=True):
                c.store(self.place("sound"), c.lift(self.sound.to_real(), lanes=self.lanes))
            self.copy.set(self.copy.get() ^ (len(self.plan.written_rows) * self.lanes))
            c.leave_if(self.parked.get().differs(0) | self.tape_due.get() | (self.work.get() >= self.budget))
        if not self.plan.method.counts_in_memory:
            self.record_tape()
        return self.parked.get()

    def pass_time(self, cell: Cell, when: Value, sound: Value, interrupted: Value) -> None:
        self.parked.set(self.c.mask(interrupted) & self.live.get())
        self.sound, cell[Row.TIME] = sound, when
        self.note_samples(cell, when)

    def note_samples(self, cell: Cell, when: Value) -> None:
        c, buffers = self.c, self.buffers
        passed = when > c.load(self.place("next sample"), "real", self.lanes)
        with c.when(((c.mask(passed) & self.live.get()) | self.kept.get()).differs(0)):
            # A lane's next sample is not updated until the tape is recorded. On an even grid, arithmetic tells.
            passed &= EvenGrid(buffers).position(when, 1).floor() > EvenGrid(buffers).position(cell[Row.TIME], -1)
            samplers = ((c.mask(passed) & self.live.get()) | self.kept.get()) & ~self.parked.get()
            length = self.tape_length.get()
            for at, value in enumerate([guess_slot(buffers, when), when, *(cell[row] for row in self.taped)]):
                c.store(self.place("tape", at) + length, value)
            word = self.place("passed") + (length >> 6)
            c.store(word, c.load(word, "int") | (samplers << (length & 63)))
            self.tape_length.add(self.lanes)
            if self.plan.method.counts_in_memory:
                self.record_tape()
            else:
                # With no lane at a sample, samples are sparse here, and recording now spares the next steps this block.
                self.tape_due.set((self.tape_length.get() >= _TAPE) | samplers.equals(0))

    def record_tape(self) -> None:
        c = self.c
        with c.count(0, self.tape_length.get(), 64) as first:
            word = self.place("passed") + (first >> 6)
            with self.each_bit(c.load(word, "int")) as bit:
                guess, when, *counts = (
                    c.load(self.place("tape", at) + (first + bit), "real" if at else "int")
                    for at in range(2 + len(self.taped))
                )
                lane = bit & (self.lanes - 1)
                cell = Cell(self.cell_in(lane).pointer, dict(zip(self.taped, counts, strict=True)))
                self.work.add(record(self.plan.observation, self.buffers, cell, when, guess))
                self.note_next_sample(lane, cell)
            c.store(word, c.lift(0))
        self.tape_length.set(0)
