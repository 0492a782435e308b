"""What loading has to say. Many notices of one kind become one, and a load that fails says nothing."""

from collections import defaultdict

from gpussa.errors import notify
from gpussa.model.names import few


class Notices:
    def __init__(self) -> None:
        self._kinds: dict[str, dict[str, str]] = defaultdict(dict)

    def add(self, kind: str, subject: str, message: str) -> None:
        """`kind` completes "The same goes for 3 more ..."."""
        self._kinds[kind].setdefault(subject, message)

    def give(self) -> None:
        for kind, found in self._kinds.items():
            first, *others = found
            notify(found[first] + f" The same goes for {len(others):,} more {kind}: {few(others, 5)}." * bool(others))
