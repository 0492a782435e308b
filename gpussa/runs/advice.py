"""Notices for runs that are surely not what was meant. A sound run gets none."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpussa.engine.moments.totals import Totals
from gpussa.engine.request import Request
from gpussa.engine.scheduling.replay import highest_count
from gpussa.errors import notify
from gpussa.model.evaluation import Evaluator
from gpussa.model.names import few
from gpussa.model.quantities import is_whole
from gpussa.model.reaction import stochastic_law
from gpussa.model.settings import PerCell, timeline
from gpussa.model.sweeps import values_at
from gpussa.system.progress import duration

_WORDS_FOR_NOTHING = {"none", "null", "nil", "nothing", "empty", "emptyset", "empty_set", "void", "ø"}
_HIGH_COUNT = 1000
_MOST_EXAMINED = 1000  # reactions, for why none fired
_NOTABLE = 0.01  # of the cells
_UNLIKELY = 1e-3  # firings to be expected of one cell in a whole run


def before_run(request: Request) -> None:
    network = request.network
    if empty := _named_nothing(request):
        notify(
            f"{few(empty)} is a species like any other here, and since it starts at 0, a reaction that needs it "
            "cannot fire. For no reactant, leave that side empty, as in '-> X'."
        )
    if request.division and (lost := _lost_at_division(request)):
        notify(
            f"Nothing makes more of {few(lost)}, so division will leave every cell without. For a gene that is copied "
            "before each division, put it in unsplit (--unsplit)."
        )
    for name, setting in request.per_cell.items():
        _notice_unscaled(name, setting, network.parameters.get(name, network.initial.get(name)))
    if network._origin.scale is not None and (request.settings or request.sweep):
        _notice_rounding(request)


def during_long_run(request: Request, seconds_left: float) -> None:
    if request.method == "exact" and (highest := highest_count(request)) >= _HIGH_COUNT:
        notify(
            f"This exact run has {duration(seconds_left)} to go, and its counts reach {highest:,.0f}. Leaping would be "
            "far faster, and approximate: method='leap' (--method leap). The run goes on exactly."
        )


def after_run(request: Request, totals: Totals, arrays: Mapping[str, Any]) -> None:
    if totals.dropped:
        notify(
            f"{totals.dropped:,} delayed changes were dropped, since each would have made a count negative. "
            "Let no other reaction or event remove what a then= is going to."
        )
    if damped := sorted(name for name, samples in totals.damped.items() if samples >= _NOTABLE * request.cells):
        notify(
            f"Leaps stepped over the fast fluctuations of {few(damped)}. Variances are too low there, and in "
            "any species tied to those by a conservation law. For that noise, use the exact method."
        )
    if not totals.firings and request.end > request.start and not request.retained:
        _notice_idle(request)
    full = [name for at, name in enumerate(request.histogram) if _overflowed(request, name, arrays, at)]
    if full:
        notify(f"The histogram of {few(full)} overflowed: its last bin holds most cells. Give a higher one, or 'auto'.")


def _overflowed(request: Request, name: str, arrays: Mapping[str, Any], at: int) -> bool:
    bins, top = arrays[f"histogram_{at}"], request.histogram[name]
    if not isinstance(top, int):
        return False
    crowded = bins[..., -1] > request.cells / 2
    if name not in request.record:
        return bool(top > 1 and crowded.any())
    binned = bins @ np.arange(top + 1) / request.cells  # which is the mean, unless some cells are past the last bin
    return bool((crowded & (arrays["mean"][..., request.record.index(name)] > binned + 1e-9 * top)).any())


def _named_nothing(request: Request) -> list[str]:
    network = request.network
    names = [name for name, amount in network.initial.items() if amount == 0 and name.lower() in _WORDS_FOR_NOTHING]
    taken = (
        {name for r in network.reactions for name, change in network._changes(r).items() if change < 0} if names else ()
    )
    return [name for name in names if name in taken and name not in {*request.settings, *request.sweep}]


def _never_present(request: Request) -> list[str]:
    """The reactants that start at 0 and that nothing makes."""
    network = request.network
    made = {*request.settings, *request.sweep, *network.rates, *(n for e in network.events for n in e.assignments)}
    needed: list[str] = []
    for reaction in network.reactions:
        (left, right), law = reaction._sides, stochastic_law(reaction)
        made.update(name for name in right | reaction._then[1] if name not in left)
        needed += [
            name for name in left if right and (name in law.names or network._changes(reaction).get(name, 0) < 0)
        ]
    return [name for name in dict.fromkeys(needed) if network.initial.get(name) == 0 and name not in made]


def _lost_at_division(request: Request) -> list[str]:
    """The catalysts, such as genes, that division shares out and that no reaction can replenish."""
    network = request.network
    supplied = {*network.initial} - {*request.split} | {name for event in network.events for name in event.assignments}
    changes = [network._changes(reaction) | network._net(reaction._then) for reaction in network.reactions]
    known = -1
    while known < len(supplied):
        known = len(supplied)
        for net in changes:
            if all(change > 0 or name in supplied for name, change in net.items()):
                supplied.update(net)
    catalysts = {
        name
        for reaction, net in zip(network.reactions, changes, strict=True)
        for name in network._expand(stochastic_law(reaction), reaction.label).names
        if name not in net and any(change > 0 for change in net.values())
    }
    return [name for name in request.split if name in catalysts and name not in supplied]


def _notice_unscaled(name: str, setting: PerCell, own: object) -> None:
    given = setting.values
    family = getattr(given, "dist", None)
    if not (isinstance(own, int | float) and own > 0 and hasattr(family, "pdf")):
        return
    if (
        0 < given.dist.numargs >= len(given.args)
        and not {"loc", "scale"} & given.kwds.keys()
        and not 1e-3 < given.cdf(own) < 0.999
    ):
        notify(
            f"The model has {name} = {own:g}, and its distribution has the median {given.median():.3g}: it takes the "
            f"value's place, and does not multiply it. For a spread around that value, give it scale={own:g}."
        )


def typical_start(request: Request, *, whole: bool) -> dict[str, Any]:
    """At every sweep point, with each drawn value at its median."""
    given = timeline(request.settings, request.start)[0]
    for name, value in given.items():
        if isinstance(value, PerCell):
            given[name] = value._quantiles(0.5) if value._drawn else value.values[0]
    given |= values_at(request.sweep)
    return request.network._start_values(request.start, given, whole=whole, levels=lambda _: 0.5)


def _notice_rounding(request: Request) -> None:
    network, values, rounded = request.network, typical_start(request, whole=False), []
    for name in network.initial:
        formula = network._starts[name]
        if name in network._moving and formula.names and name not in {*request.settings, *request.sweep}:
            rounded += [] if np.all(is_whole(values[name])) else [name]
    if rounded:
        notify(f"At this scale, these values give {few(rounded)} an initial count that is not whole. It is rounded.")


def _notice_idle(request: Request) -> None:
    network = request.network
    if _named_nothing(request) or request.stop or len(network.reactions) > _MOST_EXAMINED:
        return
    values = typical_start(request, whole=True) | {"time": request.start}
    laws = Evaluator(network._expand(stochastic_law(r), r.label) for r in network.reactions)(values)
    fastest = max((float(np.max(law)) for law in laws), default=0.0)
    empty = not any(np.any(values[name]) for name in network._moving)
    if empty and 0 < fastest < _UNLIKELY and fastest * (request.end - request.start) < _UNLIKELY:
        notify(
            f"Nothing fired: the cells start empty, and the fastest reaction has propensity {fastest:.3g}. If the "
            "model is in moles or concentrations, load it with --volume or --scale (volume= or scale= in Python)."
        )
    elif not fastest > 0 and (absent := _never_present(request)):
        notify(f"Nothing fired: reactions need {few(absent)}, which starts at 0 and is never made. Give it a count.")
