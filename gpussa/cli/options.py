"""Options that several commands share, and the small notations of their values."""

import math
import re
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeVar

import click

import gpussa
from gpussa.errors import ModelError, notify

if TYPE_CHECKING:
    from gpussa.model.network import Network

F = TypeVar("F", bound=Callable[..., Any])

_MOST_SWEPT = 10**7
# With so many positional arguments, these mean one thing to SciPy and another to SBML.
_READ_OTHERWISE = {
    "uniform": (2, "uniform(a, b) goes from a to a + b. To say so, write uniform(loc=a, scale=b)"),
    "gamma": (2, "gamma(a, b) is shifted by b. For a scale, write gamma(a, scale=b)"),
    "rayleigh": (1, "rayleigh(a) is shifted by a. For a scale, write rayleigh(scale=a)"),
}


class _Count(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    """A whole number of 1 or more, which may be written as 1e6 or 1_000_000."""

    name = "N"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            count = int(value) if str(value).isdigit() else float(value)
            if count >= 1 and count == int(count):
                return int(count)
        except (ValueError, OverflowError):
            pass
        raise click.BadParameter(f"{value!r} is not a whole number of 1 or more, such as 20000 or 2e4.", ctx, param)


COUNT = _Count()


def _together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


model_options = _together(
    click.argument("model"),
    click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help="Set a parameter or an initial count."),
    click.option("--volume", metavar="SIZE", help="The real size of the largest compartment, as in 1fL."),
    click.option("--units", metavar="UNIT", help="Of concentration, as in nM, where the file's are absent or wrong."),
    click.option("--scale", metavar="N|auto", help="Molecules per unit of amount, in place of a volume."),
    click.option(
        "--split",
        type=click.Choice(["marked", "all", "none"]),
        default="marked",
        help="Which net rates become two reactions. Default: those marked reversible.",
    ),
    click.option("--constant", multiple=True, metavar="SPECIES", help="Hold a species fixed."),
)
machine_options = _together(
    click.option(
        "--backend", type=click.Choice(["auto", "cpu", "cuda"]), default="auto", help="Default: a GPU if one works."
    ),
    click.option("--threads", type=COUNT, help="On the CPU. Default: every core."),
    click.option("--progress/--no-progress", default=None, help="Show a bar. Default: on long work in a terminal."),
)


def control_options(*, required: bool) -> Callable[[F], F]:
    return _together(
        click.option("--actuate", required=required, metavar="SPECIES", help="What the antithetic controller makes."),
        click.option("--measure", required=required, metavar="SPECIES", help="What it holds at the set point."),
        click.option("--set-point", required=required, type=float, help="The mean to hold."),
    )


def number(text: str, flag: str) -> float:
    try:
        if not math.isnan(value := float(text)):
            return value
    except ValueError:
        pass
    raise ModelError(f"{flag} has {text!r} where a number should be. Write numbers such as 2, 0.5 or 1e-3.")


def pairs(items: Iterable[str], flag: str, form: str = "NAME=VALUE") -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items:
        name, _, value = (
            part.strip() for part in (item.partition("=") if "(" in item.partition("=")[2] else item.rpartition("="))
        )
        if not (name and value):
            raise ModelError(f"{flag} takes {form}, not {item!r}.")
        if name in found:
            raise ModelError(f"{flag} gives {name} twice. Give it once.")
        found[name] = value
    return found


def settable(network: "Network", name: str, flag: str) -> str:
    """The network's name for what the user called `name`. REACTION.k is the local parameter REACTION_k."""
    from gpussa.model.settings import require_settable

    ours: str = network._name(name if network._name(name) in network._known else name.replace(".", "_"))
    require_settable(
        network, ours, [*network.parameters, *network.initial], flag, "a parameter or species of the model"
    )
    return ours


def by_role(network: "Network", values: dict[str, Any]) -> dict[str, Any]:
    return {
        role: {n: v for n, v in values.items() if n in getattr(network, role)} for role in ("parameters", "initial")
    }


def sweep_values(text: str) -> Any:
    import numpy as np

    if ":" not in text:
        return [number(part, "--sweep") for part in text.split(",")]
    parts = text.split(":")
    if len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise ModelError(f"--sweep takes NAME=1,2,5 or NAME=LOW:HIGH:COUNT or NAME=LOW:HIGH:COUNT:log, not {text!r}.")
    low, high, count = (number(part, "--sweep") for part in parts[:3])
    if not (count.is_integer() and 1 <= count <= _MOST_SWEPT and math.isfinite(high - low)):
        raise ModelError(f"--sweep {text} needs finite ends and a whole COUNT from 1 to {_MOST_SWEPT:,}.")
    if parts[3:] and min(low, high) <= 0:
        raise ModelError(f"--sweep {text} is logarithmic, so both ends must be above 0.")
    return (np.geomspace if parts[3:] else np.linspace)(low, high, int(count))


def per_cell(text: str, flag: str) -> "gpussa.PerCell":
    """A list of numbers, or a SciPy distribution as in lognorm(0.3, scale=2). The text is matched, never run."""
    from gpussa.model.description import distribution_family

    call = re.fullmatch(r"\s*(\w+)\((.*)\)\s*", text)
    if not call:
        return gpussa.PerCell([number(part, flag) for part in text.split(",")])
    if (family := distribution_family(call[1])) is None:
        raise ModelError(
            f"{flag} names {call[1]!r}, which is not a distribution of scipy.stats. Try lognorm(0.3, scale=2)."
        )
    given = [part.rpartition("=") for part in call[2].split(",") if part.strip()]
    args = [number(value, flag) for key, _, value in given if not key]
    if call[1] in _READ_OTHERWISE and len(args) == _READ_OTHERWISE[call[1]][0] and (args[0] or call[1] != "uniform"):
        notify(f"{flag} takes SciPy's arguments, not those of a draw in a model: {_READ_OTHERWISE[call[1]][1]}.")
    try:
        return gpussa.PerCell(family(*args, **{key.strip(): number(value, flag) for key, _, value in given if key}))
    except TypeError:
        takes = f"{family.shapes}, " * bool(family.shapes) + "loc" + ", scale" * hasattr(family, "pdf")
        raise ModelError(f"{flag} gives {call[1]} the wrong arguments. It takes {takes}.") from None
