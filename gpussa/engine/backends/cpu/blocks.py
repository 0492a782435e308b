"""The CPU's loop in blocks of steps, for plans whose steps change nothing but registers.

A firing's two random numbers do not depend on the counts. So one tight loop draws a block of them, and another spends
them without a branch, leaving every state on a tape. Samples are then read off the tape. A lane that turns out to have
been interrupted goes back to that step, and so does its generator.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gpussa.engine.backends.cpu.llvm import LlvmCode
from gpussa.engine.backends.cpu.loop import Loop
from gpussa.engine.codegen.elementary import begin_log_of_normal, finish_log
from gpussa.engine.codegen.emitter import Operand, Value, Variable
from gpussa.engine.codegen.generator import uniform
from gpussa.engine.codegen.interruptions import firings_until_pause
from gpussa.engine.codegen.memory import Buffers, Cell, Lanes, kind_of
from gpussa.engine.codegen.method import method_of
from gpussa.engine.codegen.recording import EvenGrid, first_slot, record, record_span
from gpussa.engine.lowering.plan import Plan
from gpussa.engine.state.layout import GENERATOR, Field, Row

_VECTORS = 2  # whose steps overlap in the processor
_TAPE_WORDS = 4400  # which stay in the first-level cache
_LEAST_STEPS, _MOST_STEPS = 2, 32
# Rows of the tape that are not a cell's.
_UNIFORM, _SLOT = -1, -2


class _Generators(Cell):
    """Generators in registers."""

    def __init__(self, pointer: Value, words: list[Value]) -> None:
        super().__init__(pointer)
        self.words: dict[int | Value, Variable] = dict(zip(GENERATOR, map(self.code.variable, words), strict=True))

    def __getitem__(self, row: int | Value) -> Value:
        return self.words[row].get()

    def __setitem__(self, row: int | Value, value: Operand) -> None:
        self.words[row].set(value)


class _Step(Lanes):
    """One vector of lanes at one place on the tape."""

    def __init__(self, loop: "BlockLoop", lane: Value, at: Value) -> None:
        super().__init__(loop.cells)
        self._loop, self._lane, self._at = loop, lane, at

    def __getitem__(self, row: int | Value) -> Value:
        loop = self._loop
        assert isinstance(row, int)
        if row == Row.FIRINGS and row not in loop.tape_rows:  # every step fires, so the block counts them
            return loop.c.lift(0, lanes=loop.width)
        place = loop.tape(row) + self._at if row in loop.tape_rows else loop.hot_row(row) + self._lane
        return loop.c.load(place, "real" if row < 0 else kind_of(row), loop.width)

    def __setitem__(self, row: int | Value, value: Operand) -> None:
        loop = self._loop
        if isinstance(row, int) and row in loop.tape_rows:
            loop.c.store(loop.tape(row) + self._at + loop.lanes, loop.c.lift(value, kind_of(row), loop.width))

    def next_uniform(self) -> Value:
        return self[_UNIFORM]

    def begin_next_wait(self) -> Callable[[], None]:
        return lambda: None

    def pass_time(self, when: Value, sound: Value, interrupted: Value) -> None:
        loop, c = self._loop, self._loop.c
        self[Row.TIME], flags = when, loop.place("flags") + self._at // loop.width * 2
        stopped = c.mask(c.lift(interrupted, lanes=loop.width))
        loop.parked.set(loop.parked.get() | (stopped << self._lane))
        c.store(flags, stopped)
        c.store(flags + 1, c.mask(c.lift(sound, lanes=loop.width)))

    def after_step(self) -> Cell:
        raise TypeError("Nothing follows a step in a block.")


class BlockLoop(Loop):
    def __init__(self, c: LlvmCode, plan: Plan, lanes: int, buffers: Buffers, cells: Value, scratch: Value) -> None:
        self.width = lanes
        counted = () if plan.method.may_idle else (Row.FIRINGS,)
        self.changing = [row for row in plan.written_rows if row not in (*GENERATOR, *counted)]
        self.tape_rows = {row: at for at, row in enumerate([*self.changing, _UNIFORM, _SLOT])}
        lanes = _VECTORS * self.width if lanes > 1 else 1
        self.most_steps = min(max(_TAPE_WORDS // (len(self.tape_rows) * lanes), 2 * _LEAST_STEPS), _MOST_STEPS)
        super().__init__(c, plan, lanes, buffers, cells, scratch)

    def tape_sizes(self) -> dict[str, int]:
        places = (self.most_steps + 1) * self.lanes
        return {
            "steps": len(self.tape_rows) * places,
            "flags": 2 * places // self.width,
            **dict.fromkeys(("slot", "point", "taken"), self.lanes),
            "passed": places // 64 + 1,
        }

    def tape(self, row: int) -> Value:
        return self.place("steps") + self.tape_rows[row] * (self.most_steps + 1) * self.lanes

    def advance(self, budget: Value) -> None:
        self.steps = self.c.variable(2 * _LEAST_STEPS)
        super().advance(budget)

    def note_next_sample(self, lane: Operand, cell: Cell) -> None:
        super().note_next_sample(lane, cell)
        self.c.store(self.place("slot") + lane, cell[Row.SLOT])
        self.c.store(self.place("point") + lane, first_slot(self.buffers, cell))

    @contextmanager
    def each_vector(self) -> Iterator[Value]:
        with self.c.count(0, self.used, self.width) as lane:
            yield lane

    def run_until_interrupted(self) -> Value:
        """One block. Returns the lanes that were interrupted."""
        c, steps, live = self.c, self.steps.get(), self.live.get()
        self.end, self.parked = steps * self.lanes, c.variable(0)
        self.used = sum(
            (c.select((live >> at).differs(0), self.width, 0) for at in range(0, self.lanes, self.width)), c.lift(0)
        )
        self.draw()
        with c.count(0, self.end, self.lanes) as first, self.each_vector() as lane:
            method_of(self.plan).step(self.plan, self.buffers, _Step(self, lane, first + lane))
        self.work.add(steps * (2 * self.plan.step_cost))
        with self.each_vector() as lane:
            self.finish_block(lane, steps)
        parked = self.parked.get() & live
        with self.each_bit(parked) as lane:
            self.go_back(lane, steps)
        self.record_samples(parked, steps)
        # What follows an interruption in its block is wasted, so blocks shrink where there are many.
        shorter, longer = c.greatest(steps >> 1, _LEAST_STEPS), c.least(steps + 2, self.most_steps)
        self.steps.set(c.select(parked.popcount() * 4 > live.popcount(), shorter, longer))
        return parked

    def draw(self) -> None:
        """The other copy of the hot rows keeps the generators and the count of firings as they were."""
        c, width = self.c, self.width
        with self.each_vector() as lane:
            before = {row: c.load(self.hot_row(row) + lane, kind_of(row), width) for row in self.plan.written_rows}
            for row in self.changing:
                c.store(self.tape(row) + lane, before[row])
            for row in (*GENERATOR, Row.FIRINGS):
                c.store(self.hot_row(row, other=True) + lane, before[row])
            generators = _Generators(self.cells, [before[row] for row in GENERATOR])
            with c.count(lane, self.end, self.lanes) as at:
                c.store(self.tape(_UNIFORM) + at, uniform(generators))
                c.store(self.tape(Row.WAIT) + at + self.lanes, uniform(generators))
            for row in GENERATOR:
                c.store(self.hot_row(row) + lane, generators[row])
        with c.count(self.lanes, self.end + self.lanes, self.lanes) as first:
            place = self.tape(Row.WAIT) + first
            c.store(place, -finish_log(c, begin_log_of_normal(c.load(place, "real", self.lanes))))

    def finish_block(self, lane: Value, steps: Value) -> None:
        c = self.c
        for row in self.changing:
            c.store(self.hot_row(row) + lane, c.load(self.tape(row) + self.end + lane, kind_of(row), self.width))
        if Row.FIRINGS not in self.changing:
            firings = c.load(self.hot_row(Row.FIRINGS) + lane, "int", self.width) + steps
            c.store(self.hot_row(Row.FIRINGS) + lane, firings)
            pause = firings_until_pause(self.plan, _Step(self, lane, lane))
            self.parked.set(self.parked.get() | (c.mask(firings > pause) << lane))

    def go_back(self, lane: Value, steps: Value) -> None:
        """Leave an interrupted lane as a single step would have: its state in the other copy, and its next time."""
        c, bit = self.c, 1 << (lane & (self.width - 1))
        firings, taken = c.load(self.hot_row(Row.FIRINGS, other=True) + lane, "int"), c.variable(0)
        allowed = (
            steps if Row.FIRINGS in self.changing else firings_until_pause(self.plan, self.cell_in(lane)) - firings
        )
        generators = _Generators(self.cells, [c.load(self.hot_row(row, other=True) + lane, "int") for row in GENERATOR])

        def flag(which: int) -> Value:
            return (
                c.load(self.place("flags") + (taken.get() * self.lanes + lane) // self.width * 2 + which, "int") & bit
            ).differs(0)

        with c.loop():
            c.leave_if(flag(0) | (taken.get() >= allowed))
            uniform(generators), uniform(generators)
            taken.add(1)
        at = taken.get() * self.lanes + lane
        state: dict[int, Value] = {Row.FIRINGS: firings + taken.get(), **{row: generators[row] for row in GENERATOR}}
        for row, value in (state | {row: c.load(self.tape(row) + at, kind_of(row)) for row in self.changing}).items():
            c.store(self.hot_row(row, other=True) + lane, value)
        c.store(self.hot_row(Row.TIME) + lane, c.load(self.tape(Row.TIME) + at + self.lanes))
        c.store(self.place("sound") + lane, flag(1).to_real())
        c.store(self.place("taken") + lane, taken.get())

    def record_samples(self, parked: Value, steps: Value) -> None:
        c, passing = self.c, self.c.variable(0)
        with self.each_vector() as lane:
            now, sample = (
                c.load(at + lane, "real", self.width) for at in (self.hot_row(Row.TIME), self.place("next sample"))
            )
            passing.set(passing.get() | (c.mask(~(now <= sample)) << lane))
        wanting = c.variable((passing.get() & self.live.get()) | self.kept.get())
        if not self.plan.observation.timed:
            plain = wanting.get() & ~(parked | self.kept.get())
            with c.when((plain.popcount() * 4 > self.lanes) & (self.buffers.field(Field.GRID_SCALE) > 0.0)):
                wanting.set(wanting.get() & ~self.record_on_even_grid(plain))
        with self.each_bit(wanting.get()) as lane:
            taken = c.select(((parked >> lane) & 1).differs(0), c.load(self.place("taken") + lane, "int"), steps)
            with c.count(lane, taken * self.lanes, self.lanes) as at:
                when = c.load(self.tape(Row.TIME) + at + self.lanes)
                with c.when(
                    (when > c.load(self.place("next sample") + lane)) | ((self.kept.get() >> lane) & 1).differs(0)
                ):
                    cell = self.cell_on_tape(lane, at)
                    self.work.add(record(self.plan.observation, self.buffers, cell, when))
                    self.note_next_sample(lane, cell)

    def cell_on_tape(self, lane: Value, at: Value) -> Cell:
        return Cell(self.cell_in(lane).pointer, {row: self.c.load(self.tape(row) + at) for row in self.taped})

    def record_on_even_grid(self, lanes: Value) -> Value:
        """Arithmetic tells the samples of each step, unless it ends right on one. Returns the lanes that are done."""
        c, buffers, width, unsure = self.c, self.buffers, self.width, self.c.variable(0)
        grid = EvenGrid(buffers)
        with self.each_vector() as lane:
            last = c.variable(c.load(self.place("slot") + lane, "int", width))
            c.store(self.tape(_SLOT) + lane, last.get())
            doubt = c.variable(c.lift(False, lanes=width))
            with c.count(lane, self.end, self.lanes) as at:
                when = c.load(self.tape(Row.TIME) + at + self.lanes, "real", width)
                following = grid.position(when, -1).floor() + 1.0
                doubt.set(doubt.get() | (grid.position(when, 1) >= following))
                slot, word = grid.slot(following), self.place("passed") + (at >> 6)
                c.store(self.tape(_SLOT) + at + self.lanes, slot)
                c.store(word, c.load(word, "int") | (c.mask(slot > last.get()) << (at & 63)))
                last.set(slot)
            unsure.set(unsure.get() | (c.mask(doubt.get()) << lane))
        sure = lanes & ~unsure.get()
        with c.count(0, self.end, 64) as first:
            word = self.place("passed") + (first >> 6)
            bits = c.load(word, "int") & (sure * sum(1 << at for at in range(0, 64, self.lanes)))
            c.store(word, c.lift(0))
            self.work.add(bits.popcount() * self.plan.observation.cost)
            with self.each_bit(bits) as bit:
                at, lane = first + bit, bit & (self.lanes - 1)
                begin, end = (c.load(self.tape(_SLOT) + at + later, "int") for later in (0, self.lanes))
                point = c.load(self.place("point") + lane, "int")
                record_span(self.plan.observation, buffers, self.cell_on_tape(lane, at), point, begin, end)
        with self.each_bit(sure) as lane:
            slot = self.cell_in(lane)[Row.SLOT] = c.load(self.tape(_SLOT) + self.end + lane, "int")
            c.store(self.place("slot") + lane, slot)
            c.store(self.place("next sample") + lane, buffers.sample_time(slot))
        return sure
