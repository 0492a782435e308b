"""Vectors, and loops over tables: unrolled into registers for a small network, in memory for a large one."""

from collections.abc import Iterator
from typing import Any

from gpussa.engine.codegen.arithmetic import Arithmetic
from gpussa.engine.codegen.emitter import Operand, Value
from gpussa.engine.codegen.memory import Cell
from gpussa.engine.lowering.kinetics import Kinetics, work_size


class Vector:
    def __init__(self, cell: Cell, size: int, first_row: int | None) -> None:
        self.size, self._cell, self._first_row = size, cell, first_row
        self._places = [] if first_row else [cell.code.variable(0.0) for _ in range(size)]

    def __getitem__(self, at: Any) -> Value:
        return self._cell[self._first_row + at] if self._first_row else self._places[at].get()

    def __setitem__(self, at: Any, value: Operand) -> None:
        if self._first_row:
            self._cell[self._first_row + at] = value
        else:
            self._places[at].set(value)


class Workspace:
    """The laws read the cell's own rows, so a trial state is written there, and `start` keeps the real one."""

    def __init__(self, kinetics: Kinetics, cell: Cell, table: Value) -> None:
        self.kinetics, self.cell, self.c, self._table = kinetics, cell, cell.code, table
        self._taken, variables, channels = 0, len(kinetics.variables), kinetics.channels
        self.start, self.end, self.relaxation, self.diffusion, self.inflow, self.fast, self.spare, self.pivots = (
            self._vector(variables) for _ in range(8)
        )
        self.stages = [self._vector(variables) for _ in range(4)]
        self.rates, self.trial_rates, self.leaping, self.extents, self.shifts, self.firings = (
            self._vector(channels) for _ in range(6)
        )
        self.slopes, self.factors = self._vector(kinetics.slopes), self._vector(kinetics.entries)
        assert self._taken == work_size(variables, channels, kinetics.slopes, kinetics.entries)

    def _vector(self, size: int) -> Vector:
        self._taken += size
        return Vector(self.cell, size, self.kinetics.work_row and self.kinetics.work_row + self._taken - size)

    def each(self, size: int) -> Iterator[Any]:
        if self.kinetics.work_row is None:
            yield from range(size)
        else:
            with self.c.count(0, size) as at:
                yield at

    def lines(self, name: str) -> Iterator[tuple[Any, ...]]:
        tables, c = self.kinetics.tables, self.c
        if self.kinetics.work_row is None:
            for own in tables[name]:
                yield tuple(word if isinstance(word, int) else c.lift(word) for word in own)
        elif table := tables[name]:
            before = list(tables.values())[: list(tables).index(name)]
            first, width = sum(len(other) * len(other[0]) for other in before if other), len(table[0])
            with c.count(first, first + width * len(table), width) as at:
                kinds = enumerate(isinstance(word, int) for word in table[0])
                yield tuple(c.load(self._table + (at + k), "int" if whole else "real") for k, whole in kinds)

    def fill(self, vector: Vector, value: Operand) -> None:
        for at in self.each(vector.size):
            vector[at] = value

    def enter(self, state: Vector) -> None:
        for variable, row in self.lines("variables"):
            self.cell[row] = state[variable]

    def evaluate(self, name: str, values: Vector) -> None:
        """The laws or the slopes, at the state in the cell's rows."""
        arithmetic = self.cell.arithmetic()
        for number, formula in enumerate(self.kinetics.formulas[name]):
            if self.kinetics.work_row is None:
                values[number] = arithmetic.real(formula)
                continue
            for at, *operands in self.lines(f"{name} {number}"):
                values[at] = self._shaped(operands).real(formula)

    def _shaped(self, operands: list[Value]) -> Arithmetic:
        def read(name: str) -> Value:
            kind, _, at = name.partition(" ")
            if kind == "row":
                return self.cell[operands[int(at)]]
            return operands[int(at)].from_bits() if kind == "number" else self.cell.read(name)

        return Arithmetic(self.c, read)

    def add_changes(self, state: Vector, extents: Vector) -> None:
        """What the channels that leap do to `state`, if they go so far."""
        for reaction, variable, amount in self.lines("changes"):
            state[variable] += amount * (self.leaping[reaction] * extents[reaction])
        for channel, variable in self.lines("flows"):
            state[variable] += extents[channel]

    def add_response(self, rates: Vector, change: Vector) -> None:
        """How much the channels' rates move with a small change of the state."""
        for slope, channel, variable in self.lines("reads"):
            rates[channel] += self.slopes[slope] * change[variable]

    def factor(self, step: Value) -> None:
        """I - step * J, where J is the Jacobian of the channels that leap. It has no pivoting, so it can fail, but
        only for a step that the error estimate rejects."""
        factors = self.factors
        self.fill(factors, 0.0)
        for variable in self.each(self.pivots.size):
            factors[variable] = 1.0
        for entry, channel, slope, amount in self.lines("jacobian"):
            factors[entry] -= (step * self.leaping[channel]) * (amount * self.slopes[slope])
        for entry, left, upper, pivot in self.lines("elimination"):
            factors[entry] -= factors[left] / factors[pivot] * factors[upper]
        for variable in self.each(self.pivots.size):
            self.pivots[variable] = 1.0 / factors[variable]
        for entry, pivot in self.lines("scaled"):
            factors[entry] *= self.pivots[pivot]

    def solve(self, vector: Vector) -> None:
        for variable, entry, pivot in self.lines("sweeps"):
            vector[variable] -= self.factors[entry] * vector[pivot]
        for variable in self.each(vector.size):
            vector[variable] *= self.pivots[variable]
