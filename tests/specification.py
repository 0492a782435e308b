"""Gillespie's direct method, slowly and plainly: what the fast back ends must equal. It shares no code with them."""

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


def uniforms(seed, point, cell):
    """xoshiro256+."""
    keys = struct.unpack("<4Q", hashlib.blake2b(f"{seed:x} firing".encode(), digest_size=32).digest())
    a, b, c, d = (splitmix(splitmix(key, point), cell) for key in keys)
    while True:
        yield ((((a + d) & MASK) >> 12) + 0.5) / 2**52
        c, d = c ^ a, d ^ b
        a, b, c, d = a ^ d, b ^ c, c ^ (b << 17 & MASK), (d << 45 | d >> 19) & MASK


def propensity(reaction, state):
    if any(state[name] + reaction.products.get(name, 0) < n for name, n in reaction.reactants.items()):
        return 0.0
    law = reaction.propensity if reaction.rate is None else reaction.rate
    value = eval(str(law).replace("^", "**"), FUNCTIONS, state)  # the tests' own text
    if reaction.rate is not None:
        value *= math.prod(math.perm(state[name], n) for name, n in reaction.reactants.items())
    return value


def path(network, times, seed, cell, steps=(), point=0):
    """The counts at each time. `steps` lists (time, parameter, value) in order."""
    state, steps = {**network.parameters, **network.initial}, list(steps)
    random, now, samples = uniforms(seed, point, cell), 0.0, []
    while True:
        cumulative = list(accumulate(propensity(reaction, state) for reaction in network.reactions))
        wait = -math.log(next(random))
        when = now + wait / cumulative[-1] if cumulative[-1] else math.inf
        now = min(when, steps[0][0] if steps else math.inf)
        while len(samples) < len(times) and times[len(samples)] < now:
            samples.append([state[name] for name in network.species])
        if len(samples) == len(times):
            return samples
        if now < when:
            _, name, state[name] = steps.pop(0)
            continue
        target = next(random) * cumulative[-1]
        reaction = next(r for r, bound in zip(network.reactions, cumulative, strict=True) if target < bound)
        for name in {*reaction.reactants, *reaction.products}:
            state[name] += reaction.products.get(name, 0) - reaction.reactants.get(name, 0)
