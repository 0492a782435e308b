"""Loading the model that a command names."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import gpussa
from gpussa.cli.options import number, pairs, sweep_values
from gpussa.errors import ModelError


class ModelFile:
    """It is read once, since it may be a pipe."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        from gpussa.formats.files import read_source
        from gpussa.formats.options import check_options

        scale = given["scale"] if given["scale"] in (None, "auto") else number(given["scale"], "--scale")
        self.options = check_options(scale, given["constant"], given["volume"], given["units"], given["split"], None)
        self.path, self.text = given["model"], read_source(given["model"])
        self.settings = {name: number(value, "--set") for name, value in pairs(given["settings"], "--set").items()}
        self._swept = {name: sweep_values(text)[0] for name, text in pairs(given.get("sweep", ()), "--sweep").items()}

    def load(self, **changes: Any) -> "tuple[gpussa.Network, dict[str, float]]":
        """The network, and those values of --set that are left for the run.

        A value acts at loading wherever that differs from setting it for the run.
        """
        from gpussa.formats.files import read_model_file

        options = replace(self.options, **changes)
        early = self.settings
        if self.settings:
            with suppress(ModelError):
                plain = read_model_file(self.path, self.text, options, quiet=True)
                decisive = {*plain._origin.fixed, *plain._origin.sizes, *(plain.parameters if options.volume else ())}
                early = {n: v for n, v in early.items() if {plain._name(n), n.replace(".", "_")} & decisive}
        network = read_model_file(self.path, self.text, replace(options, offered=early, fallbacks=self._swept))
        origin = network._origin
        left = {n: v for n, v in self.settings.items() if not {network._name(n), n} & {*origin.fixed, *origin.sizes}}
        return network, left
