"""Exact stochastic simulation of populations of cells, with the same bits from the CPU and from a GPU."""

import importlib as _importlib
import typing as _typing

from gpussa.system.cupy_cache import provide_cache_folder as _provide_cache_folder
from gpussa.version import VERSION as _VERSION

if _typing.TYPE_CHECKING:
    from gpussa.analysis.equilibria import Equilibrium, equilibrium, stability_boundary
    from gpussa.analysis.rate_equations import ode
    from gpussa.analysis.report import Report
    from gpussa.analysis.spectra import spectrum
    from gpussa.analysis.theorem import check
    from gpussa.control.controllers import antithetic, hill
    from gpussa.design.fitting import Fit, fit
    from gpussa.design.tuning import Tuning, tune
    from gpussa.errors import ModelError, Notice, SimulationError
    from gpussa.formats.files import load, loads, save
    from gpussa.master.solving import master_equation
    from gpussa.model.event import Event
    from gpussa.model.network import Network
    from gpussa.model.reaction import Reaction
    from gpussa.model.settings import Division, PerCell, Steps
    from gpussa.results.result import Result, open_result
    from gpussa.results.sensitivity import Sensitivity
    from gpussa.results.solution import Solution
    from gpussa.results.stationary import Stationary
    from gpussa.runs.averaging import stationary
    from gpussa.runs.population import Population
    from gpussa.runs.simulation import simulate

__version__ = _VERSION

_provide_cache_folder()

__all__ = [
    "Division",
    "Equilibrium",
    "Event",
    "Fit",
    "ModelError",
    "Network",
    "Notice",
    "PerCell",
    "Population",
    "Reaction",
    "Report",
    "Result",
    "Sensitivity",
    "SimulationError",
    "Solution",
    "Stationary",
    "Steps",
    "Tuning",
    "antithetic",
    "check",
    "equilibrium",
    "fit",
    "hill",
    "load",
    "loads",
    "master_equation",
    "ode",
    "open_result",
    "save",
    "simulate",
    "spectrum",
    "stability_boundary",
    "stationary",
    "tune",
]

# Each module is imported when one of its names is first used, so that the command starts at once.
_HOMES = {
    "analysis.equilibria": ("Equilibrium", "equilibrium", "stability_boundary"),
    "analysis.rate_equations": ("ode",),
    "analysis.report": ("Report",),
    "analysis.spectra": ("spectrum",),
    "analysis.theorem": ("check",),
    "control.controllers": ("antithetic", "hill"),
    "design.fitting": ("Fit", "fit"),
    "design.tuning": ("Tuning", "tune"),
    "errors": ("ModelError", "Notice", "SimulationError"),
    "formats.files": ("load", "loads", "save"),
    "model.event": ("Event",),
    "model.network": ("Network",),
    "model.reaction": ("Reaction",),
    "model.settings": ("Division", "PerCell", "Steps"),
    "master.solving": ("master_equation",),
    "results.solution": ("Solution",),
    "results.sensitivity": ("Sensitivity",),
    "results.stationary": ("Stationary",),
    "runs.averaging": ("stationary",),
    "runs.population": ("Population",),
    "results.result": ("Result", "open_result"),
    "runs.simulation": ("simulate",),
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(_importlib.import_module(f"gpussa.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'gpussa' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
