"""`load` and `save`."""

import os
from collections.abc import Iterable
from pathlib import Path

from gpussa.errors import ModelError
from gpussa.formats.decoding import read_text
from gpussa.formats.sbml_writer import write_sbml
from gpussa.model.names import excerpt, name_list
from gpussa.model.network import Network, require_network
from gpussa.model.quantities import positive
from gpussa.system.locks import fork_safe_lock
from gpussa.system.writing import PathLike, replacing

_LOCK = fork_safe_lock()  # libsbml and antimony both keep global state


def load(path: PathLike, *, scale: float | None = None, constant: Iterable[str] = ()) -> Network:
    """Read an SBML (Level 2 or 3) or Antimony file, whatever its extension.

    `scale` is the number of molecules in one unit of amount, for a model that is written in
    concentrations. The species in `constant` are held fixed. A reaction's local parameter k becomes the
    parameter REACTION_k. What cannot be simulated exactly is refused.

    >>> _ = open("decay.ant", "w").write("A => ; k * A; A = 0.5; k = 2")
    >>> gpussa.load("decay.ant", scale=100).initial
    {'A': 50}
    """
    if not isinstance(path, str | os.PathLike) or "\n" in str(path):
        raise ModelError(f"load needs the path of a file, not {excerpt(path)}. Save the model to a file first.")
    molecules = None if scale is None else positive(scale, "scale")
    source = Path(path).expanduser()
    try:
        text = read_text(source)
        with _LOCK:
            from gpussa.formats.document import read_document
            from gpussa.formats.sbml_reader import read_model

            if not text.lstrip().startswith("<"):
                from gpussa.formats.antimony_text import antimony_to_sbml

                text = antimony_to_sbml(text, source)
            document = read_document(text, source)  # owns the model's memory
            return read_model(document.getModel(), molecules, name_list(constant, "constant"))
    except ModelError as error:
        raise ModelError(f"{path}{',' if str(error).startswith('line ') else ':'} {error}") from None


def save(network: Network, path: PathLike) -> None:
    """Write a network, in molecules, as SBML (.xml or .sbml) or as Antimony (.ant).

    >>> gpussa.save(gpussa.Network([gpussa.Reaction("2 A -> B", rate=3)]), "dimer.xml")
    >>> gpussa.load("dimer.xml").reactions
    (Reaction('2 A -> B', propensity='3 * A * (A - 1)', name='R1'),)
    """
    if hasattr(network, "firings"):
        raise ModelError("gpussa.save writes a Network. To write a result, call result.save(path).")
    require_network(network, "save")
    suffix = Path(path).suffix.lower()
    if suffix not in (".xml", ".sbml", ".ant"):
        raise ModelError(f"Cannot tell what to write to {path}. End the name in .xml (SBML) or .ant (Antimony).")
    text = write_sbml(network)
    if suffix == ".ant":
        with _LOCK:
            from gpussa.formats.antimony_text import sbml_to_antimony

            text = sbml_to_antimony(text)
    with replacing(path) as file:
        file.write(text.encode())
