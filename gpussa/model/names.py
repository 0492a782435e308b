"""What may be a name, and how an unknown one is reported."""

import difflib
from collections.abc import Collection, Container, Iterable, Mapping
from typing import Any

from gpussa.errors import ModelError

# Where the nearest spelling would mislead: "gpu" is one letter from "cpu".
_USUALLY_MEANT = {"gpu": "cuda", "t": "time"}


def excerpt(value: object) -> str:
    shown = repr(value) if not isinstance(value, int) or value.bit_length() < 256 else "a huge integer"
    shown = shown.partition("\n")[0] + "..." * ("\n" in shown)
    return shown if len(shown) <= 80 else shown[:76] + "..."


def few(items: Iterable[str], most: int = 8) -> str:
    listed = list(items)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most:,} more" if len(listed) > most else "")


def require_name(name: object, role: str) -> str:
    if not isinstance(name, str) or not name.isidentifier():
        raise ModelError(
            f"{excerpt(name)} cannot name {role}. Use letters, digits and underscores, and do not start with a digit."
        )
    if name == "time":
        raise ModelError(f"'time' cannot name {role}: it means the time. Choose another name.")
    return str(name)


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known names."""
    wanted, names = str(name)[:100].lower(), list(known)
    close = [other for other in names if other.lower() == wanted or other.lower().endswith("_" + wanted)]
    close = close or [other for other in names if other == _USUALLY_MEANT.get(wanted)]
    close = close or difflib.get_close_matches(str(name)[:100], names, n=3)
    if close:
        return f" Did you mean {' or '.join(map(repr, close[:3]))}?"
    return f" Choose from: {', '.join(names[:30])}{', ...' * (len(names) > 30)}." if names else ""


def require_known(name: object, known: Collection[str], owner: str, role: str) -> str:
    if not isinstance(name, str) or name not in known:
        raise ModelError(f"{owner} names {excerpt(name)}, which is not {role}.{suggestion(name, known)}")
    return name


def unused_name(wanted: str, taken: Container[str]) -> str:
    while wanted in taken:
        wanted += "_"
    return wanted


def name_list(names: object, owner: str) -> tuple[str, ...]:
    """One text or several, in order. A lone string is one name, not its letters."""
    if isinstance(names, str):
        return (names,)
    items = list(names) if isinstance(names, Iterable) else [names]
    if not all(isinstance(item, str) for item in items):
        raise ModelError(f"{owner} must be a list of names, not {excerpt(names)}.")
    return tuple(sorted(map(str, items)) if isinstance(names, set | frozenset) else map(str, items))


def name_mapping(mapping: object, owner: str) -> dict[str, Any]:
    if mapping is None:
        return {}
    if not isinstance(mapping, Mapping):
        raise ModelError(f"{owner} must be a dict from names to values, not {excerpt(mapping)}.")
    return dict(mapping)
