"""What `check` found."""

import dataclasses
import json
import textwrap
from dataclasses import dataclass
from typing import Literal, NamedTuple

from gpussa.system.display import Page


class Condition(NamedTuple):
    holds: bool
    evidence: str


@dataclass(frozen=True, repr=False, kw_only=True)
class Report:
    """What the theory says of antithetic control of one plant. Print it, or read its fields.

    - `verdict`: "guaranteed", "impossible" or "undecided", for `reason`.
    - `conditions`: for each that could be tested, whether it `holds` and the `evidence`.
    - `means`, `load`: the stationary means, Z1's among them, and the metabolic load. If the verdict is
      "undecided" they hold provided that the loop settles. They are empty and None where unknown.
    - `guaranteed_above`, `impossible_below`: where those verdicts begin, or None.

    >>> plant = gpussa.Network([gpussa.Reaction("X ->", rate=2)])
    >>> gpussa.check(plant, actuate="X", measure="X", set_point=3).means
    {'X': 3.0, 'Z1': 6.0}
    """

    actuate: str
    measure: str
    set_point: float
    verdict: Literal["guaranteed", "impossible", "undecided"]
    reason: str
    conditions: dict[str, Condition]
    assumptions: tuple[str, ...] = ()
    means: dict[str, float] = dataclasses.field(default_factory=dict)
    load: float | None = None
    guaranteed_above: float | None = None
    impossible_below: float | None = None

    def to_json(self) -> str:
        """Every field, as JSON text."""
        conditions = {name: condition._asdict() for name, condition in self.conditions.items()}
        return json.dumps(vars(self) | {"conditions": conditions}, indent=2)

    def _title(self) -> str:
        return f"Antithetic control of {self.measure} through {self.actuate}, set point {self.set_point:g}"

    def _rows(self) -> list[tuple[str, str]]:
        rows = [
            (name.capitalize(), f"{'yes' if holds else 'no'}: {why}") for name, (holds, why) in self.conditions.items()
        ]
        if self.guaranteed_above is not None:
            rows.append(("Guaranteed for", f"set points above {self.guaranteed_above:.6g}"))
        if self.impossible_below:
            rows.append(("Impossible for", f"set points up to {self.impossible_below:.6g}"))
        proviso = " (if the loop settles)" * (self.verdict == "undecided")
        if self.means:
            rows.append(
                ("Stationary means", ", ".join(f"{n} = {mean:.6g}" for n, mean in self.means.items()) + proviso)
            )
        if self.load is not None:
            rows.append(("Metabolic load", f"{self.load:.6g} per unit of time{proviso}"))
        return rows + [("Assumed, not checked", assumption) for assumption in self.assumptions]

    def __repr__(self) -> str:
        body = [textwrap.fill(f"  {head:21} {text}", 100, subsequent_indent=" " * 24) for head, text in self._rows()]
        return "\n".join([self._title(), *body, textwrap.fill(self.reason, 100), f"Verdict: {self.verdict}"])

    def _repr_html_(self) -> str:
        return Page(self._title(), self._rows(), [self.reason, f"Verdict: {self.verdict}"]).html()
