"""A title, a table and some notes, as text for a terminal and as HTML for a notebook."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

Rows = Sequence[Sequence[str]]


class Page(NamedTuple):
    title: str
    rows: Rows
    notes: Sequence[str] = ()
    numeric: bool = False  # the first row is a heading, and the columns after the first go to the right

    def text(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        pads = [str.ljust] + [str.rjust if self.numeric else str.ljust] * len(widths)
        table = ["  ".join(pads[at](cell, widths[at]) for at, cell in enumerate(row)).rstrip() for row in self.rows]
        return "\n  ".join([self.title, *table, *self.notes])

    def html(self) -> str:
        def cell(text: str, row: int, column: int) -> str:
            tag = "th" if self.numeric and not row else "td"
            return f'<{tag} style="text-align: {"right" if self.numeric and column else "left"}">{escape(text)}</{tag}>'

        table = "".join(
            f"<tr>{''.join(cell(text, at, column) for column, text in enumerate(row))}</tr>"
            for at, row in enumerate(self.rows)
        )
        return f"<p><b>{escape(self.title)}</b></p><table>{table}</table><p>{'<br>'.join(map(escape, self.notes))}</p>"


class Shown:
    """Something that prints as its page."""

    def _page(self) -> Page:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._page().text()

    def _repr_html_(self) -> str:
        return self._page().html()


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
