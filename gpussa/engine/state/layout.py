"""Where things lie in memory. Every buffer is an array of 64-bit words, each an integer or a float."""

import struct
from enum import IntEnum, auto
from typing import NamedTuple


class _FromZero(IntEnum):
    @staticmethod
    def _generate_next_value_(name: str, start: int, count: int, last_values: list[int]) -> int:
        return count


class Row(_FromZero):
    """The head of a cell's state. The plan's rows follow: counts, parameters and the rest."""

    # Integers
    STAGE = auto()  # FRESH, RESTORED, RUNNING, the last round that it finished, or a Fault
    GENERATOR_0 = auto()
    GENERATOR_1 = auto()
    GENERATOR_2 = auto()
    GENERATOR_3 = auto()
    FIRINGS = auto()  # since the last check
    POINT = auto()  # of the sweep
    INDEX = auto()  # in the population
    SLOT = auto()  # the next sample to record
    CHANGE = auto()  # the next entry of the schedule, counted from the first after the start
    FAULT_SUBJECT = auto()  # the row or event that a fault is about
    # Floats
    TIME = auto()  # of the last firing or instant
    WAIT = auto()  # the unit exponential that times the next firing
    DEADLINE = auto()  # the next division, switch or end of the thinning window
    LIMIT = auto()  # the earliest of the deadline, the next scheduled change and the end
    SETTLED = auto()  # the time of the last instant
    CHECKED = auto()  # the time of the last check
    INTEGRATED = auto()  # how far a kept cell's areas reach
    STOP_TIME = auto()  # or the time of a fault
    FAULT_VALUE = auto()  # the value that a fault is about
    PERIOD = auto()
    AGE = auto()
    DIVISIONS = auto()
    WINDOW_START = auto()
    WINDOW_GUESS = auto()  # the length that was tried first
    WINDOW_LENGTH = auto()


GENERATOR = (Row.GENERATOR_0, Row.GENERATOR_1, Row.GENERATOR_2, Row.GENERATOR_3)
# A RESTORED cell has its stored rows, and has yet to compute the others. Each advance of a Population is a round.
FRESH, RESTORED, RUNNING, FIRST_ROUND = range(4)
# What a cell must keep to go on. Checkpoints call these rows by their names, so the names are fixed.
STORED_HEAD = tuple(row for row in Row if row not in (Row.STAGE, Row.LIMIT, Row.FAULT_SUBJECT, Row.FAULT_VALUE))

# A cell's clock and counts are checked after this many firings, which keeps the checks out of the hot loop.
CHECK_INTERVAL = 2**16
# A late start blurs the clock, so there the check comes sooner.
LATE_CHECK_INTERVAL = 2**8
# Queues lie after the plan's rows, place by place, and hold a power of two of entries each.
FIRST_CAPACITY, MAX_CAPACITY = 4, 2**24
MAX_DIVISIONS = 64  # at one instant
# A whole cell's worth of progress.
PROGRESS_UNIT = 2**20


def is_integer_row(row: int) -> bool:
    return row < Row.TIME


class Fault(IntEnum):
    PROPENSITY = -1
    OVERFLOW = -2
    STALLED_CLOCK = -3
    UNBOUNDED_RATE = -4
    CASCADE = -5
    ASSIGNMENT = -6
    NOT_WHOLE = -7  # a species that no reaction changes has to be recorded as a real number after all
    STALLED_DIVISION = -8
    QUEUE_FULL = -9
    BURST = -10
    DELAY = -11
    CROSSING = -12
    SPLIT = -13
    ENDLESS_DIVISION = -14
    DRIFT = -15
    INTEGRATION = -16
    OUT_OF_RANGE = -17  # of the few limbs
    OUT_OF_BINS = -18  # of an automatic histogram


class Logged(IntEnum):
    """What an entry of a replay's log is about, other than a firing, which has its reaction's position."""

    DIVISION = -1
    FIRST_EVENT = -2  # and downwards
    FIRST_COMPLETION = 2**40  # and upwards


class Field(_FromZero):
    """The head of the `job` buffer. The sample times follow it, and then the tables."""

    # Integers
    KEY_0 = auto()
    KEY_1 = auto()
    KEY_2 = auto()
    KEY_3 = auto()
    ROUND = auto()  # the stage of a cell that has finished this job
    START_ENTRIES = auto()  # of the schedule, which lie before where its table is said to begin
    SAMPLES = auto()
    KEEP = auto()
    OWN_NOISE = auto()  # 1, or 0 if all sweep points have the same random numbers
    WIDTH = auto()  # words of sums for one point and sample
    POINT_SLOTS = auto()  # of that width for one point: the samples, one more, and any for the firings by reaction
    ROWS = auto()  # of one cell, with its queues
    CAPACITY = auto()
    POSITIONS = auto()  # cells in this batch
    FIRST_POINT = auto()
    FIRST_INDEX = auto()
    BLOCK_CELLS = auto()
    BLOCK_KEPT = auto()
    FRESH_OFFSET = auto()  # from a fresh cell's position in the batch to its place in the block
    SCHEDULE = auto()  # where each table begins
    REACH = auto()
    SPLIT = auto()
    BINS = auto()
    METHOD = auto()
    SHAPED = auto()
    # Floats
    START = auto()
    END = auto()
    END_REACH = auto()  # the last instant that is the end but for rounding
    GRID_SCALE = auto()  # time * scale + shift is within GRID_SLACK of k at sample k, or scale is 0
    GRID_SHIFT = auto()
    TOLERANCE = auto()


GRID = len(Field)
GRID_SLACK = 2.0**-12


class Change(_FromZero):
    """One entry of the schedule. The last has time infinity."""

    TIME = auto()
    ROW = auto()
    SOURCE = auto()  # the row of `inputs` that holds each cell's value, or -1 for VALUE
    VALUE = auto()


class Counter(_FromZero):
    FINISHED = auto()
    FAULTS = auto()
    FIRINGS = auto()
    PROGRESS = auto()
    DROPPED = auto()  # delayed changes that would have made a count negative


# Exact sums of floats are fixed-point numbers in 32-bit limbs, one limb a word, so that adding never carries.
LIMB_BITS = 32
LIMB_MASK = 2**LIMB_BITS - 1


class Limbs(NamedTuple):
    unit_exponent: int
    sum: int  # the last counts values that are not finite
    product: int


# A few limbs hold 0 and magnitudes from 2^-62 to 2^98. A run that meets any other begins again with all of them.
FEW_LIMBS, ALL_LIMBS = Limbs(-114, 8, 14), Limbs(-1074, 67, 132)


def bits_of(value: float) -> int:
    return int(struct.unpack("<q", struct.pack("<d", value))[0])
