"""What an experiment can do to a network: schedules, unequal cells and division."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gpussa.errors import ModelError
from gpussa.model.frozen import FrozenMapping
from gpussa.model.names import excerpt, name_list, require_known
from gpussa.model.network import Network
from gpussa.model.quantities import Reals, positive, real, reals
from gpussa.system.writing import PathLike

if TYPE_CHECKING:
    from pandas import Series


@dataclass(frozen=True, init=False)
class Steps:
    """A parameter that jumps to given values at given absolute times.

    Before the first of them, the network's own value holds. For a measured input, give a pandas Series indexed by
    time, or the path of a CSV file with two columns, the time and the value.

    >>> gpussa.Steps({25: 6, 0: 3})
    Steps(values={0.0: 3.0, 25.0: 6.0})
    """

    values: Mapping[float, float]

    def __init__(self, values: "Mapping[float, float] | Series | PathLike") -> None:
        vars(self)["values"] = (
            _measured(values) if isinstance(values, str | os.PathLike) or hasattr(values, "iloc") else values
        )
        if not isinstance(self.values, Mapping) or not self.values:
            raise ModelError(f"Steps needs times and values, as in Steps({{0: 3, 25: 6}}), not {excerpt(self.values)}.")
        steps = {
            real(time, "A time in Steps", finite=True): real(value, f"The value of Steps at {time}")
            for time, value in self.values.items()
        }
        object.__setattr__(self, "values", FrozenMapping(dict(sorted(steps.items()))))


@dataclass(frozen=True, eq=False)
class PerCell:
    """A value that differs between cells: an array with one value a cell, or a SciPy distribution.

    A drawn value depends on the seed, the cell's index and the name alone.

    >>> import scipy.stats
    >>> drawn = gpussa.PerCell(scipy.stats.lognorm(0.3))
    >>> gpussa.PerCell([1, 2, 5])
    PerCell(values=array([1., 2., 5.]))
    """

    values: Any

    def __post_init__(self) -> None:
        if not self._drawn:
            object.__setattr__(self, "values", reals(self.values, "The array of a PerCell"))
            return
        try:
            real(self._quantiles(0.5), "Its median", finite=True)
        except (TypeError, ValueError) as error:
            raise ModelError(
                f"PerCell needs one distribution with valid parameters, such as scipy.stats.lognorm(0.3). {error}"
            ) from None

    @property
    def _drawn(self) -> bool:
        return hasattr(self.values, "ppf") or hasattr(self.values, "icdf")

    def _quantiles(self, levels: float | Reals) -> Any:
        return (self.values.ppf if hasattr(self.values, "ppf") else self.values.icdf)(levels)


@dataclass(frozen=True, init=False, repr=False)
class Division:
    """Follow one daughter through divisions: at start + period - age and every `period` after, or else `when`.

    Each molecule goes to that daughter with probability 1/2. `unsplit` and constant species stay whole. The
    parameters and real-valued species in `halve` are divided by 2. `when` is a condition, such as "V >= 2": the cell
    divides as it turns true, and again at once if dividing changes what it reads and it still holds.

    >>> gpussa.Division(period=2.0, unsplit=["Z1"])
    Division(period=2.0, age=0.0, unsplit=('Z1',))
    """

    period: float | PerCell | None
    age: float | PerCell
    unsplit: tuple[str, ...]
    when: str | None = None
    halve: tuple[str, ...] = ()

    def __init__(
        self,
        period: float | PerCell | None = None,
        *,
        age: float | PerCell = 0.0,
        unsplit: Iterable[str] = (),
        when: str | None = None,
        halve: Iterable[str] = (),
    ) -> None:
        if (period is None) == (when is None) or not isinstance(when, str | None):
            raise ModelError("A Division needs either a period or the text of a condition, as in when='V >= 2'.")
        if when is not None and age != 0:
            raise ModelError("age= belongs to a period. With when=, give each cell its own start size instead.")
        vars(self).update(
            period=period if isinstance(period, PerCell | None) else positive(period, "The period of a Division"),
            age=age if isinstance(age, PerCell) else real(age, "The age of a Division", finite=True),
            unsplit=name_list(unsplit, "unsplit"),
            when=when,
            halve=name_list(halve, "halve"),
        )

    def __repr__(self) -> str:
        timing = f"when={self.when!r}" if self.when else f"period={self.period!r}, age={self.age!r}"
        return f"Division({timing}, unsplit={self.unsplit!r}{f', halve={self.halve!r}' * bool(self.halve)})"


Setting = float | Steps | PerCell


def check_settings(network: Network, parameters: object, initial: object) -> dict[str, Setting]:
    """The values that a run gives to parameters and initial counts, by name."""
    settings: dict[str, Setting] = {}
    for name, value in network._by_name(parameters, "parameters").items():
        if name in network.initial:
            raise ModelError(f"{name} is a species, not a parameter. Set its count with initial=, or with an Event.")
        require_settable(network, name, network.parameters, "parameters", "a parameter of the network")
        settings[name] = value if isinstance(value, Steps | PerCell) else _single(value, f"The parameter {name}")
    for name, value in network._by_name(initial, "initial").items():
        if name in network.parameters:
            raise ModelError(f"{name} is a parameter, not a species. Set it with parameters=.")
        require_settable(network, name, network.initial, "initial", "a species of the network")
        settings[name] = value if isinstance(value, PerCell) else _single(value, f"The initial count of {name}")
    return settings


def check_division(network: Network, division: object) -> Division | None:
    """With names in place of labels."""
    if division is None:
        return None
    if not isinstance(division, Division):
        raise ModelError(f"division must be a Division, such as Division(period=2.0), not {excerpt(division)}.")
    unsplit, halve = (list(map(network._name, names)) for names in (division.unsplit, division.halve))
    for name in unsplit:
        require_known(name, network.initial, "unsplit", "a species of the network")
    for at, name in enumerate(halve):
        require_settable(network, name, network._starts, "halve", "a parameter or a species of the network")
        if name in network._moving:
            raise ModelError(
                f"Reactions change {name}, so it is a count, and half may not be whole. Remove it from halve."
            )
        if name in (*unsplit, *halve[:at]):
            raise ModelError(f"Division lists {name} twice, in halve and unsplit together. List it once.")
    checked = Division(division.period, age=division.age, unsplit=unsplit, when=division.when, halve=halve)
    split = set(split_species(network, checked))
    for name in sorted(split & network.rates.keys()):
        raise ModelError(
            f"{name} follows a rate rule, so it has no molecules to share out. Put it in halve or unsplit."
        )
    for reaction in network.reactions:
        for name in [name for name, change in network._net(reaction._then).items() if change < 0 and name in split]:
            raise ModelError(
                f"Reaction {reaction.label!r} removes {name} after a delay, and division cannot tell which daughter "
                f"that molecule went to. Remove {name} by a reaction of its own, or put it in unsplit."
            )
    return checked


def split_species(network: Network, division: Division) -> list[str]:
    spared = {*division.unsplit, *division.halve, *(name for name in network.constant if name not in network.rates)}
    return [name for name in network.initial if name not in spared]


def require_settable(network: Network, name: str, known: Collection[str], owner: str, role: str) -> None:
    if name in network._origin.fixed or name in network._origin.sizes:
        what = f"follows the rule {network.rules[name]}, in a stoichiometry" if name in network.rules else "is unread"
        raise ModelError(f"{name} {what}, so it acts at loading alone. Give it to load(..., parameters=) or --set.")
    if name in network.rules:
        raise ModelError(f"{name} follows the rule {network.rules[name]}. Set what the rule is made from.")
    require_known(name, known, owner, role)


def timeline(settings: Mapping[str, Setting], start: float) -> tuple[dict[str, Any], list[tuple[float, str, float]]]:
    """The settings in force at `start`, and the time, name and value of each later step, in order."""
    first: dict[str, Any] = {}
    later: list[tuple[float, str, Any]] = []
    for name, setting in settings.items():
        for time, value in setting.values.items() if isinstance(setting, Steps) else [(start, setting)]:
            if time <= start:
                first[name] = value
            else:
                later.append((time, name, value))
    return first, sorted(later)


def _measured(source: Any) -> dict[float, float]:
    if hasattr(source, "iloc"):
        if source.ndim != 1 or source.index.dtype.kind not in "iuf":
            raise ModelError(
                "Steps takes a Series whose index holds the times as numbers, as from frame.set_index('time')['u']."
            )
        owner, rows, times = "The Series for Steps", range(len(source)), source.index.tolist()
        values = source.tolist()
    else:
        from gpussa.system.tables import read_table

        table, owner = read_table(source), str(source)
        if len(table.columns) != 2:
            raise ModelError(f"{owner} has {len(table.columns)} columns. Steps needs two, the time and the value.")
        swapped = [name.lower() for name in table.names[1:]] == ["time"]
        rows, (times, values) = table.rows, table.columns[:: -1 if swapped else 1]  # type: ignore[assignment]
    steps: dict[float, float] = {}
    for row, time, value in zip(rows, times, values, strict=True):
        when, level = (
            real(time, f"{owner}: the time in row {row}", finite=True),
            real(value, f"{owner}: the value in row {row}"),
        )
        if steps.setdefault(when, level) != level:
            raise ModelError(f"{owner}: row {row} gives time {when:g} a second value. Give each time one.")
    return steps


def _single(value: object, owner: str) -> float:
    if isinstance(value, Mapping):
        raise ModelError(f"{owner} is a dict. For a parameter that changes in time, write Steps({excerpt(value)}).")
    if hasattr(value, "ppf") or isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0:
        raise ModelError(f"{owner} has many values. Write PerCell(...) for one a cell, or use sweep= for one a run.")
    return real(value, owner)
