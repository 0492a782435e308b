"""What a network remembers of the file that it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Origin:
    scale: float | None = None  # molecules in one unit of amount. With one, computed start counts are rounded
    units: str = ""  # of amounts and volumes, in words
    sizes: Mapping[str, float] = field(default_factory=dict)  # of compartments that nothing reads
    reported: Sequence[str] = ()  # in place of the species
    unsplit: Sequence[str] = ()  # reactions whose law is a net rate, and was left whole
    fixed: Sequence[str] = ()  # parameters that a stoichiometry is made from, and so act at loading alone
