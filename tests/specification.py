"""Gillespie's direct method, slowly and plainly: what the fast back ends must equal. It shares no code with them.

It covers laws in counts, steps, events on counts that have no priority or delay, division by a period, and stopping.
What depends on time, and the rest, is tested against theory instead.
"""

import hashlib
import math
import struct
from itertools import accumulate

MASK = 2**64 - 1
FUNCTIONS = {name: getattr(math, name) for name in ("exp", "log", "sqrt")}


def splitmix(key, counter):
    z = (key + counter * 0x9E3779B97F4A7C15) & MASK
    z = ((z ^ z >> 30) * 0xBF58476D1CE4E5B9) & MASK
    z = ((z ^ z >> 27) * 0x94D049BB133111EB) & MASK
    return z ^ z >> 31


class Generator:
    """xoshiro256."""

    def __init__(self, seed, point, cell):
        keys = struct.unpack("<4Q", hashlib.blake2b(f"{seed:x} firing".encode(), digest_size=32).digest())
        self.state = [splitmix(splitmix(key, point), cell) for key in keys]

    def advance(self):
        a, b, c, d = before = self.state
        c, d = c ^ a, d ^ b
        self.state = a ^ d, b ^ c, c ^ (b << 17 & MASK), rotate(d, 45)
        return before[0], (before[0] + before[3]) & MASK

    def uniform(self):
        return ((self.advance()[1] >> 12) + 0.5) / 2**52

    def heads(self, coins):
        count = 0
        for done in range(0, coins, 64):
            first, total = self.advance()
            count += (((rotate(total, 23) + first) & MASK) >> 64 - min(64, coins - done)).bit_count()
        return count


def rotate(word, by):
    return (word << by | word >> 64 - by) & MASK


def value(text, state):
    return eval(str(text).replace("^", "**"), FUNCTIONS, state)  # the tests' own text


def propensity(reaction, state):
    if any(state[name] + reaction.products.get(name, 0) < n for name, n in reaction.reactants.items()):
        return 0.0
    if reaction.rate is None:
        return value(reaction.propensity, state)
    return value(reaction.rate, state) * math.prod(math.perm(state[name], n) for name, n in reaction.reactants.items())


def run_events(events, held, state):
    pending = {}
    while True:
        for at, event in enumerate(events):
            holds = value(event.trigger, state)
            if holds and not held[at]:
                pending[at] = {name: value(text, state) for name, text in event.assignments.items()}
            held[at] = holds
        if not pending:
            return
        state |= {name: type(state[name])(new) for name, new in pending.pop(min(pending)).items()}


def path(network, times, seed, cell, steps=(), period=math.inf, stop="False"):
    """The counts at each time. `steps` lists (time, parameter, value) in order."""
    state, steps, held = {**network.parameters, **network.initial}, list(steps), [False] * len(network.events)
    random, now, samples, division = Generator(seed, 0, cell), 0.0, [], period
    wait = -math.log(random.uniform())
    while True:
        run_events(network.events, held, state)
        cumulative = list(accumulate(propensity(reaction, state) for reaction in network.reactions))
        when = now + wait / cumulative[-1] if cumulative[-1] else math.inf
        now = math.inf if value(stop, state) else min(when, division, steps[0][0] if steps else math.inf)
        while len(samples) < len(times) and times[len(samples)] < now:
            samples.append([state[name] for name in network.species])
        if len(samples) == len(times):
            return samples
        if now == when:
            target = random.uniform() * cumulative[-1]
            reaction = next(r for r, bound in zip(network.reactions, cumulative, strict=True) if target < bound)
            for name in {*reaction.reactants, *reaction.products}:
                state[name] += reaction.products.get(name, 0) - reaction.reactants.get(name, 0)
        wait = -math.log(random.uniform())
        while steps and steps[0][0] == now:
            _, name, state[name] = steps.pop(0)
        if now == division:
            state |= {name: random.heads(state[name]) for name in network.species}
            division += period
