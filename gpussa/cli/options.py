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


class Command(click.Command):
    """Refuses a second value for an option that takes one, where click would drop the first."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        seen = self.make_parser(ctx).parse_args(list(args))[2]
        for option in seen:
            if isinstance(option, click.Option) and not (option.multiple or option.is_flag) and seen.count(option) > 1:
                joined = ", joining the conditions with 'or' or 'and'" * (option.metavar == "CONDITION")
                raise click.UsageError(f"{option.opts[-1]} is given twice. Give it once{joined}.", ctx)
        return super().parse_args(ctx, args)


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
cluster_options = _together(
    click.option("--devices", metavar="0,1", help="The GPUs to use."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
)
seed_option = _together(click.option("--seed", type=int, help="Default: one is drawn and reported."))
vary_option = _together(
    click.option("--vary", multiple=True, required=True, metavar="NAME=LOW:HIGH", help="A parameter, and its bounds.")
)
cell_options = _together(
    click.option("--start", type=float, default=0.0, help="The time at which the cells begin. Default: 0."),
    click.option(
        "--at", "changes", multiple=True, metavar="TIME:NAME=VALUE", help="Set a parameter or a count at a time."
    ),
    click.option("--steps", multiple=True, metavar="NAME=FILE", help="A parameter's times and values, as CSV."),
    click.option("--per-cell", "unequal", multiple=True, metavar="NAME=DIST", help="As in 'k=lognorm(0.3,scale=2)'."),
    click.option("--stop", metavar="CONDITION", help="Stop each cell when this first holds."),
    click.option("--division", metavar="PERIOD", help="Divide this often: a number or a distribution."),
    click.option("--divide-when", metavar="CONDITION", help="Divide when this turns true, as in 'V >= 2'."),
    click.option("--halve", multiple=True, metavar="NAME", help="Divide a volume or the like by 2 at division."),
    click.option("--age", metavar="AGE", help="The time since the last division, at the start."),
    click.option("--unsplit", multiple=True, metavar="SPECIES", help="Keep a species whole at division."),
)
population_options = _together(
    click.option(
        "--sweep", multiple=True, metavar="NAME=VALUES", help="1,2,5 or LOW:HIGH:COUNT or LOW:HIGH:COUNT:log."
    ),
    click.option("--paired", is_flag=True, help="Sweep the lists side by side, not in every combination."),
    click.option("--common-noise", is_flag=True, help="Give all sweep points the same random numbers."),
    click.option(
        "--method", type=click.Choice(["exact", "leap"]), default="exact", help="leap approximates high counts."
    ),
    click.option("--tolerance", type=float, help="Of a leap. Default: 0.03."),
)


def time_options(*, until_required: bool) -> Callable[[F], F]:
    return _together(
        click.option("--until", type=float, required=until_required, help="The time of the last sample."),
        click.option(
            "--points", type=COUNT, default=101, show_default=True, help="Evenly spaced samples, both ends included."
        ),
    )


def output_options(written: str) -> Callable[[F], F]:
    return _together(
        click.option("-o", "--output", multiple=True, metavar="FILE", help=written),
        click.option("--plot", multiple=True, metavar="FILE", help="A .png, .pdf or .svg figure."),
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


def sweep_values(text: str, flag: str = "--sweep") -> Any:
    import numpy as np

    if ":" not in text:
        return [number(part, flag) for part in text.split(",")]
    parts = text.split(":")
    if len(parts) < 3 or parts[3:] not in ([], ["log"]):
        raise ModelError(f"{flag} takes NAME=1,2,5 or NAME=LOW:HIGH:COUNT or NAME=LOW:HIGH:COUNT:log, not {text!r}.")
    low, high, count = (number(part, flag) for part in parts[:3])
    if not (count.is_integer() and 1 <= count <= _MOST_SWEPT and math.isfinite(high - low)):
        raise ModelError(f"{flag} {text} needs finite ends and a whole COUNT from 1 to {_MOST_SWEPT:,}.")
    if parts[3:] and min(low, high) <= 0:
        raise ModelError(f"{flag} {text} is logarithmic, so both ends must be above 0.")
    return (np.geomspace if parts[3:] else np.linspace)(low, high, int(count))


def bounds(network: "Network", items: Iterable[str]) -> dict[str, tuple[float, float]]:
    found = {}
    for name, text in pairs(items, "--vary", "NAME=LOW:HIGH").items():
        if len(ends := re.split("[:,]", text)) != 2:
            raise ModelError(f"--vary takes NAME=LOW:HIGH, as in k=0.1:10, not '{name}={text}'.")
        found[settable(network, name, "--vary")] = number(ends[0], "--vary"), number(ends[1], "--vary")
    return found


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
