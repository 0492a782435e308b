"""Perfect adaptation, measured: how far the mean output moves with each parameter of the plant."""

import numpy as np

import gpussa
from gpussa.paper.bench import Bench
from gpussa.paper.findings import Claim, Findings
from gpussa.paper.networks import antithetic_loop, dimer_plant, gene_expression, hill_loop
from gpussa.results.figures import BLUE, ORANGE, new_figure

_STEP = 1e-3


def adaptation(bench: Bench) -> Findings:
    dimer = dimer_plant()
    plants = {
        "gene": (gene_expression(), "X2", antithetic_loop(), hill_loop()),
        "dimer": (
            dimer,
            "D",
            gpussa.antithetic(dimer, actuate="M", measure="D", mu=5),
            gpussa.hill(dimer, actuate="M", measure="D", alpha=33, K=5),
        ),
    }
    figure, panels = new_figure(1, 2)
    claims, tables = [], {}
    for panel, (title, (plant, output, *loops)) in zip(panels, plants.items(), strict=True):
        names, columns = list(plant.parameters), dict[str, list[float]]()
        for loop, control, colour, shift in zip(
            loops, ("antithetic", "Hill"), (BLUE, ORANGE), (-0.2, 0.2), strict=True
        ):
            settled = gpussa.stationary(
                loop,
                after=100,
                until=600,
                cells=max(8, bench.cells or 8000),
                sensitivity=names,
                record=[output],
                **bench.options,
            )
            scale = np.array(list(plant.parameters.values())) / settled.mean.item()
            values, errors = (own.to_numpy()[0] * scale for own in (settled.sensitivity.mean, settled.sensitivity.sem))
            for name, value, error in zip(names, values, errors, strict=True):
                expected = _exact(loop, output, name) if control == "Hill" else 0.0
                claims.append(Claim(f"{title}, {control}: d log {output} / d log {name}", expected, value, error))
                columns |= {f"{control}-{name}": [value], f"{control}-{name}-sem": [error]}
            places = np.arange(len(names)) + shift
            panel.barh(places, values, 0.38, color=colour, label=f"{control} controller")
            panel.errorbar(
                values, places, xerr=2 * errors, fmt="o", color=colour, ecolor="black", markersize=5, capsize=2
            )
        panel.axvline(0, color="0.3", linewidth=0.8)
        panel.set_yticks(range(len(names)), names)
        panel.set(
            title=f"The {title} plant",
            xlabel=f"% change in mean {output} for 1% in the parameter",
            xlim=(-0.8, 0.8),
            xticks=[-0.5, 0, 0.5],
        )
        panel.invert_yaxis()
        tables[f"-{title}"] = columns
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return Findings("Under integral feedback the mean does not depend on the plant", claims, figure, tables)


def _exact(loop: gpussa.Network, output: str, name: str) -> float:
    """From the master equation."""
    low, high = (
        gpussa.master_equation(
            loop,
            [np.inf],
            parameters={name: float(loop.parameters[name]) * np.exp(step)},
            record=output,
            tolerance=1e-9,
        ).mean.item()
        for step in (-_STEP, _STEP)
    )
    return float(np.log(high / low) / (2 * _STEP))
