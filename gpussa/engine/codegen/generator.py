"""Each cell's random stream: xoshiro256 (Blackman and Vigna, 2021), seeded through SplitMix64's mixer."""

from gpussa.engine.codegen.elementary import BegunLog, begin_log_of_normal, finish_log
from gpussa.engine.codegen.emitter import Value
from gpussa.engine.codegen.memory import Buffers, Cell
from gpussa.engine.state.layout import GENERATOR, Field, Row, bits_of
from gpussa.engine.state.streams import scramble


def seed(buffers: Buffers, cell: Cell) -> None:
    """Each word has a key of its own, so two cells share a state only if four hashes collide at once."""
    point, index = cell[Row.POINT] * buffers.field(Field.OWN_NOISE), cell[Row.INDEX]
    with cell.code.count(0, len(GENERATOR)) as word:
        key = cell.code.load(buffers.job + Field.KEY_0 + word, "int")
        place = cell.pointer + (word + Row.GENERATOR_0) * cell.code.stride
        cell.code.store(place, scramble(scramble(key, point), index))


def random_bits(cell: Cell) -> Value:
    """64 good bits, by the ++ scrambler."""
    return _bits_of(_draw(cell))


def next_bits(cell: Cell) -> Value:
    """What `random_bits` would give, without drawing it."""
    return _bits_of(_state(cell))


def keyed_uniform(key: Value, counter: Value) -> Value:
    """Number `counter` of a stream that can be read again, in any order."""
    return _as_uniform(scramble(key, counter))


def next_uniform(cell: Cell) -> Value:
    """What `uniform` would give, without drawing it, since the step may yet be interrupted."""
    return _uniform_of(_state(cell))


def uniform(cell: Cell) -> Value:
    """One of the 2^52 odd multiples of 2^-53: never 0 or 1."""
    return _uniform_of(_draw(cell))


def draw_wait(cell: Cell) -> None:
    finish_wait(cell, begin_log_of_normal(uniform(cell)))


def draw_next_wait(cell: Cell) -> None:
    """After a firing: pass over the uniform that chose it, and draw the next wait."""
    finish_wait(cell, begin_next_wait(cell))


def begin_next_wait(cell: Cell) -> BegunLog:
    return begin_log_of_normal(_uniform_of(_draw(cell, skip=True)))


def finish_wait(cell: Cell, begun: BegunLog) -> None:
    cell[Row.WAIT] = -finish_log(cell.code, begun)


def _state(cell: Cell) -> list[Value]:
    return [cell[row] for row in GENERATOR]


def _draw(cell: Cell, *, skip: bool = False) -> list[Value]:
    """The state that the next output is made from. The cell's generator moves past it."""
    state = _advanced(_state(cell)) if skip else _state(cell)
    for row, word in zip(GENERATOR, _advanced(state), strict=True):
        cell[row] = word
    return state


def _advanced(state: list[Value]) -> list[Value]:
    s0, s1, s2, s3 = state
    s2, s3 = s2 ^ s0, s3 ^ s1
    return [s0 ^ s3, s1 ^ s2, s2 ^ (s1 << 17), _rotate(s3, 45)]


def _uniform_of(state: list[Value]) -> Value:
    """By the + scrambler, the authors' choice for floats. Only its lowest bits are weak, and they are dropped."""
    return _as_uniform(state[0] + state[3])


def _as_uniform(word: Value) -> Value:
    return ((word >> 12) | bits_of(1.0)).from_bits() - (1 - 2.0**-53)


def _bits_of(state: list[Value]) -> Value:
    return _rotate(state[0] + state[3], 23) + state[0]


def _rotate(word: Value, by: int) -> Value:
    return (word << by) | (word >> (64 - by))
