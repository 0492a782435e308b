"""`load`, `loads` and `save`."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from gpussa.errors import ModelError, notify
from gpussa.formats import timing_notes
from gpussa.formats.net_reader import is_bionetgen, read_net
from gpussa.formats.notices import Notices
from gpussa.formats.options import Options, check_options
from gpussa.formats.saving import timing_of
from gpussa.formats.sbml_writer import write_sbml
from gpussa.model.names import excerpt, few
from gpussa.model.network import Network, require_network
from gpussa.system.decoding import check_text, read_text
from gpussa.system.locks import fork_safe_lock
from gpussa.system.memory import collector_paused
from gpussa.system.writing import PathLike, replacing

_LOCK = fork_safe_lock()  # libsbml and antimony both keep global state


def load(
    path: PathLike,
    *,
    scale: float | Literal["auto"] | None = None,
    constant: Iterable[str] = (),
    volume: float | str | None = None,
    units: str | None = None,
    split: Literal["marked", "all", "none"] = "marked",
    parameters: Mapping[str, float] | None = None,
) -> Network:
    """Read an SBML (Level 2 or 3), Antimony or BioNetGen .net file, whatever its extension. "-" is standard input.

    A model in concentrations or moles needs one of:

    - `volume`: the real size of its largest compartment, in litres or as in "1fL". Give `units` too, as in
      "nM", where the file's own are absent or wrong.
    - `scale`: the molecules in one unit of amount, or "auto" for a scale that gives usable counts.

    `split` says which net rates become two reactions: those that the file has "marked" reversible, "all" or
    "none". The species in `constant` are held fixed. `parameters` sets parameters and compartment sizes before
    any check or rounding. A reaction's local parameter k becomes the parameter REACTION_k. What cannot be
    simulated exactly is refused.

    >>> _ = open("decay.ant", "w").write("A => ; k * A; A = 0.5; k = 2")
    >>> gpussa.load("decay.ant", scale=100).initial
    {'A': 50}
    """
    if not isinstance(path, str | os.PathLike) or "\n" in str(path):
        raise ModelError(f"load needs the path of a file, not {excerpt(path)}. For a model's text, use gpussa.loads.")
    options = check_options(scale, constant, volume, units, split, parameters)
    return read_model_file(path, read_source(path), options)


def loads(
    text: str,
    *,
    scale: float | Literal["auto"] | None = None,
    constant: Iterable[str] = (),
    volume: float | str | None = None,
    units: str | None = None,
    split: Literal["marked", "all", "none"] = "marked",
    parameters: Mapping[str, float] | None = None,
) -> Network:
    """Read a model from its text, with the keywords of `load`. Imports are looked for in the current folder.

    >>> gpussa.loads("A => ; k * A; A = 10; k = 1", parameters={"k": 3}).parameters
    {'k': 3.0}
    """
    if not isinstance(text, str):
        raise ModelError(f"loads needs the text of a model, not {excerpt(text)}. For a file, use gpussa.load.")
    options = check_options(scale, constant, volume, units, split, parameters)
    with _blaming("The model"):
        checked = check_text(text)
    return read_model_file("The model", checked, options)


def read_source(path: PathLike) -> str:
    with _blaming(path):
        return read_text(None if path == "-" else Path(path).expanduser())


def read_model_file(path: PathLike, text: str, options: Options, *, quiet: bool = False) -> Network:
    notices = Notices()
    with _blaming(path):
        network = _read(text, Path(path).expanduser(), options, notices)
    if not quiet:
        notices.give()
    return network


@contextmanager
def _blaming(source: PathLike) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{source}{',' if str(error).startswith('line ') else ':'} {error}") from None


@collector_paused()
def _read(text: str, source: Path, options: Options, notices: Notices) -> Network:
    is_xml = text.lstrip().startswith("<")
    if not is_xml and is_bionetgen(text):
        return read_net(text, options, notices)
    with _LOCK:
        from gpussa.formats.document import read_document
        from gpussa.formats.sbml_reader import read_model

        timings = {}
        if not is_xml:
            from gpussa.formats.antimony_text import antimony_to_sbml

            timings, text = timing_notes.in_comments(text), antimony_to_sbml(text, source)
        document = read_document(text, source, notices)  # owns the model's memory
        return read_model(document.getModel(), options, timings, notices)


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
    text = _as_antimony(network) if suffix == ".ant" else write_sbml(network)
    with replacing(path) as file:
        file.write(text.encode())
    if timed := [repr(reaction.label) for reaction in network.reactions if timing_of(reaction)]:
        notify(
            f"The burst or delay of {few(timed)} is saved as a note that only gpussa reads. Other tools will ignore it."
        )


def _as_antimony(network: Network) -> str:
    """What is written is read back, and must say what the network's SBML says."""
    from gpussa.formats.antimony_text import is_reserved
    from gpussa.formats.antimony_writer import write_antimony
    from gpussa.formats.comparison import first_difference

    def read(text: str) -> Network:
        return _read(text, Path(), check_options(None, (), None, None, "none", None), Notices())

    def problem(text: str) -> str | None:
        try:
            return (part := first_difference(expected, read(text))) and f"{part} would change."
        except ModelError as error:
            return str(error)

    expected, text = read(write_sbml(network)), write_antimony(network, ())
    if problem(text):
        names = [*network._known, *(r.name or "" for r in network.reactions), *(e.name or "" for e in network.events)]
        with _LOCK:
            text = write_antimony(
                network, {name for name in names if name.isascii() and name.isidentifier() and is_reserved(name)}
            )
        if reason := problem(text):
            raise ModelError(f"Antimony cannot express this network: {reason} Save it as .xml instead.")
    return text
