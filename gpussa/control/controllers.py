"""Antithetic integral feedback (Briat, Gupta and Khammash, 2016) with its variants, and a Hill controller."""

from collections.abc import Callable, Mapping
from typing import Literal

from gpussa.errors import ModelError
from gpussa.model.names import excerpt, require_known
from gpussa.model.network import Network, require_network
from gpussa.model.quantities import real
from gpussa.model.reaction import Reaction

ANTITHETIC_NAMES = ("Z1", "Z2", "mu", "theta", "eta", "k")


def antithetic(
    plant: Network,
    *,
    actuate: str,
    measure: str,
    mu: float,
    theta: float = 1.0,
    eta: float = 50.0,
    k: float = 1.0,
    gain: Literal["positive", "negative"] = "positive",
    actuation: Literal["production", "degradation", "both"] = "production",
    proportional: float | None = None,
    dilution: float | None = None,
    prefix: str = "",
) -> Network:
    """Close the loop so that the mean of `measure` goes to the set point mu / theta.

    Z1 is made at rate mu, Z2 at theta times `measure`, the two annihilate at eta Z1 Z2, and Z1 makes
    `actuate` at k Z1. These names become species and parameters of the loop, after `prefix`.

    - `gain`: "negative" if more of `actuate` gives less of `measure`. Z1 and Z2 then trade jobs.
    - `actuation`: with "degradation", Z2 removes `actuate` at k Z2 per molecule instead; "both" does both.
    - `proportional`: a gain kp. `actuate` is also made at kp max(0, mu - theta `measure`), with the sign
      turned for a negative gain. This lowers the variance and keeps the mean, as long as it alone does
      not carry the output past the set point.
    - `dilution`: a rate delta at which Z1 and Z2 are lost. The integrator then leaks, and the mean settles
      at (mu - delta E[Z1 - Z2]) / theta.

    >>> plant = gpussa.Network([gpussa.Reaction("X ->", rate=1)])
    >>> gpussa.antithetic(plant, actuate="X", measure="X", mu=3).species
    ('X', 'Z1', 'Z2')
    """
    actuate, measure = require_ports(plant, actuate, measure)
    require_known(gain, ("positive", "negative"), "gain", "a sign")
    require_known(actuation, ("production", "degradation", "both"), "actuation", "a way to act")
    options = {name: value for name, value in (("kp", proportional), ("delta", dilution)) if value is not None}

    def reactions(p: str) -> list[Reaction]:
        maker, remover = (f"{p}Z1", f"{p}Z2") if gain == "positive" else (f"{p}Z2", f"{p}Z1")
        error = f"{p}mu - {p}theta * {measure}" if gain == "positive" else f"{p}theta * {measure} - {p}mu"
        added = [
            Reaction(f"-> {p}Z1", rate=f"{p}mu"),
            Reaction(f"-> {p}Z2", propensity=f"{p}theta * {measure}"),
            Reaction(f"{p}Z1 + {p}Z2 ->", rate=f"{p}eta"),
        ]
        if actuation != "degradation":
            added.append(Reaction(f"{maker} -> {maker} + {actuate}", rate=f"{p}k"))
        if actuation != "production":
            added.append(Reaction(f"{remover} + {actuate} -> {remover}", rate=f"{p}k"))
        if proportional is not None:
            added.append(Reaction(f"-> {actuate}", propensity=f"{p}kp * max(0, {error})"))
        if dilution is not None:
            added += [Reaction(f"{p}{name} ->", rate=f"{p}delta") for name in ("Z1", "Z2")]
        return added

    values = {"mu": mu, "theta": theta, "eta": eta, "k": k} | options
    return _close(plant, prefix, ("Z1", "Z2"), values, reactions)


def hill(
    plant: Network, *, actuate: str, measure: str, alpha: float, K: float, n: float = 1.0, prefix: str = ""
) -> Network:
    """Close the loop by repression: `actuate` is made at alpha K^n / (K^n + `measure`^n).

    It has no integrator, so its output moves when the plant does.

    >>> plant = gpussa.Network([gpussa.Reaction("X ->", rate=1)])
    >>> gpussa.hill(plant, actuate="X", measure="X", alpha=8.22, K=3).parameters
    {'alpha': 8.22, 'K': 3.0, 'n': 1.0}
    """
    actuate, measure = require_ports(plant, actuate, measure)

    def reactions(p: str) -> list[Reaction]:
        return [Reaction(f"-> {actuate}", propensity=f"{p}alpha * {p}K^{p}n / ({p}K^{p}n + {measure}^{p}n)")]

    return _close(plant, prefix, (), {"alpha": alpha, "K": K, "n": n}, reactions)


def require_ports(plant: Network, actuate: str, measure: str) -> tuple[str, str]:
    """The two by their names."""
    actuate, measure = map(require_network(plant, "A controller")._name, (actuate, measure))
    require_known(actuate, plant.initial, "actuate", "a species with a count of its own")
    require_known(measure, [*plant.species, *plant.rules], "measure", "a species of the plant")
    if actuate in plant.constant:
        raise ModelError(f"{actuate} is constant, so a controller cannot act on it. Actuate another species.")
    return actuate, measure


def _close(
    plant: Network,
    prefix: str,
    species: tuple[str, ...],
    values: Mapping[str, float],
    reactions: Callable[[str], list[Reaction]],
) -> Network:
    if not isinstance(prefix, str) or not (prefix + "x").isidentifier():
        raise ModelError(f"prefix must be the start of a name, such as 'c_', not {excerpt(prefix)}.")
    if taken := [prefix + name for name in (*species, *values) if prefix + name in plant._known]:
        raise ModelError(
            f"The plant already has {', '.join(taken)}, which the controller needs for itself. "
            f"Give the controller's names a prefix, as in prefix='c_{prefix}'."
        )
    parameters = {prefix + name: real(value, name, finite=True) for name, value in values.items()}
    for name, value in parameters.items():
        if value < 0:
            raise ModelError(f"The controller's {name} is {value:g}. Give a value of 0 or more.")
    return plant.replace(reactions=[*plant.reactions, *reactions(prefix)], parameters=parameters)
