"""A table of numbers from a text file, however a spreadsheet or a script saved it."""

import csv
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from gpussa.errors import ModelError
from gpussa.system.decoding import read_text
from gpussa.system.writing import PathLike

_SEPARATORS = ("\t", ";", ",", "|", " ")
_MISSING = {"", "na", "nan", "n/a", "#n/a"}
_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:e[-+]?[0-9]+)?|inf|infinity)")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # which may be thousands
_DIGITS = re.compile(r"[-+]?[.,]?\d[\d.,\uff0e]*(?:[eE][-+]?\d+)?")  # in any script
# But for a spreadsheet's errors, such as #DIV/0!, #N/A and ###, which stand where a number should.
_COMMENT = re.compile(r"\s*#(?![^\s,;|]*[!?]|(?i:n[/.]?[avdb])\b|#*[,;|\t])")
_PADDING = " \t\xa0\u200b\ufeff"
_MOST_ABOVE = 200  # lines before the header


class Table(NamedTuple):
    names: list[str]  # none, if the file has no header
    columns: list[list[float]]  # NaN for an empty field
    rows: list[int]  # as an editor numbers them
    header_row: int


def read_table(path: PathLike, is_known: Callable[[str], object] = lambda _: False) -> Table:
    """The header is the line above the numbers that has the most known names, or else the last."""
    try:
        text = read_text(None if str(path) == "-" else Path(path).expanduser())
        lines = [(row, line) for row, line in enumerate(text.split("\n"), 1) if line.strip(_PADDING + ',;|"')]
        return _parse(lines, is_known)
    except (ModelError, csv.Error) as error:
        raise ModelError(f"{path}: {error}") from None


def _parse(lines: list[tuple[int, str]], is_known: Callable[[str], object]) -> Table:
    first = next((at for at, (_, line) in enumerate(lines[:_MOST_ABOVE]) if _is_numeric(line)), None)
    above = [
        (sum(bool(is_known(field)) for field in fields), at, separator != " ", len(fields), separator)
        for at, (_, line) in enumerate(lines[: _MOST_ABOVE if first is None else first])
        for separator in _SEPARATORS
        if (fields := _split(line.lstrip("#"), separator))
        and (separator != " " or all(map(is_known, fields)))
        and (separator in line or separator == _SEPARATORS[0])
    ]
    if above and max(above)[0]:
        _, at, _, _, separator = max(above)
    elif first is None:
        raise ModelError("it has no row of numbers alone. Save it as CSV, with a header and no column of text.")
    else:
        separator = next((own for own in _SEPARATORS if own in lines[first][1].strip()), _SEPARATORS[0])
        at, width = first - 1, len(_split(lines[first][1], separator))
        while at >= 0 and _is_damaged_row(_split(lines[at][1], separator), width):
            at -= 1
    names = _split(lines[at][1].lstrip("#"), separator) if at >= 0 else []
    body = [(row, _split(line, separator)) for row, line in lines[at + 1 :] if not _COMMENT.match(line)]
    body = [(row, fields) for row, fields in body if fields != names]
    if not body:
        raise ModelError("it has a header and no numbers. Check that it is the right file.")
    width = max(len(names), *(len(fields) for _, fields in body))
    columns = [[fields[column] if column < len(fields) else "" for _, fields in body] for column in range(width)]
    names, rows = [*names, *[""] * (width - len(names))], [row for row, _ in body]
    used = [column for column in range(width) if names[column] or any(columns[column])]
    if any(names) and names[0] in ("", "Unnamed: 0") and used[0] == 0 and len({*columns[0]}) == len(rows):
        used.pop(0)  # the row labels of pandas or R
    mark = _decimal_mark([columns[column] for column in used], rows, separator)
    numbers = [
        [_number(field, row, names[column], mark) for field, row in zip(columns[column], rows, strict=True)]
        for column in used
    ]
    return Table([names[column] for column in used] * any(names), numbers, rows, lines[at][0] if at >= 0 else 0)


def _split(line: str, separator: str) -> list[str]:
    fields = line.split() if separator == " " else next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [field.strip(_PADDING + '"').replace("\u2212", "-") for field in fields]


def _is_numeric(line: str) -> bool:
    fields = {field for field in re.split(r'[\s;,|"]+', line.lower().replace("\u2212", "-")) if field not in _MISSING}
    return bool(fields) and all(map(_NUMBER.fullmatch, fields))


def _is_damaged_row(fields: list[str], width: int) -> bool:
    """Taken for the header, it would be lost without a word."""
    return len(fields) == width and any(map(_DIGITS.fullmatch, fields)) and "time" not in map(str.lower, fields)


def _decimal_mark(columns: Sequence[Sequence[str]], rows: Sequence[int], separator: str) -> str:
    """A mark before just three digits can also set off thousands, so other numbers must say which it is."""
    marked = {
        mark: [
            (row, field)
            for own in columns
            for row, field in zip(rows, own, strict=True)
            if mark in field and _NUMBER.fullmatch(field.lower())
        ]
        for mark in ".,"
    }
    sure = {mark for mark, found in marked.items() if any(not _GROUPED.fullmatch(field) for _, field in found)}
    mark = "," if sure == {","} else "."
    doubtful = marked[".,"[mark == "."]] or (marked["."] if separator == ";" and not sure else [])
    if doubtful:
        row, field = min(doubtful)
        raise ModelError(
            f"in row {row}, {field} may have a decimal mark or one for thousands. Use one decimal mark throughout, "
            "and none for thousands."
        )
    return mark


def _number(field: str, row: int, column: str, mark: str) -> float:
    if field.lower() in _MISSING:
        return math.nan
    if not _NUMBER.fullmatch(field.lower()):
        where = f" in the column {column[:40]!r}," * bool(column)
        raise ModelError(f"row {row} has {field[:40]!r}{where} where a number should be. Correct it, or remove it.")
    return float(field.replace(mark, "."))
