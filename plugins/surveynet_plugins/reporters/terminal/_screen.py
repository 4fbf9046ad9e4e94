"""Paragraphs and tables on a console of any width and encoding."""

import textwrap
from itertools import zip_longest

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from surveynet_plugins.reporters._display import printable
from surveynet_plugins.reporters._sheets import Column, Sheet

_PLAIN = {"σ": "s", "Δ": "d", "±": "+-", "−": "-", "–": "-", "—": "-", "→": "->", "×": "x"}
_PLAIN |= {"²": "^2", "√": "sqrt ", "″": '"', "′": "'", "’": "'", "°": " deg", "µ": "u"}
_WIDEST = 120
_NARROWEST_TEXT = 14


class Screen:
    """Collects styled lines. Nothing is read as markup, and no number is ever cut."""

    def __init__(self) -> None:
        self._console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
        self._width = max(40, min(self._console.width, _WIDEST))
        self._text = Text()
        self._stand_ins = {
            ord(sign): plain
            for sign, plain in _PLAIN.items()
            if not sign.encode(self._console.encoding, "ignore")
        }

    def show(self) -> None:
        """Print what was collected."""
        self._console.print(self._text, end="")

    def verbatim(self, text: str = "", style: str = "") -> None:
        """Lines exactly as they are, so that they can be pasted."""
        self._text.append(self._encodable(printable(text, lines=True)) + "\n", style)

    def paragraph(self, text: str, style: str = "", label: str = "", label_style: str = "") -> None:
        """Wrapped text that hangs under the end of its label."""
        safe = self._encodable(printable(text, lines=True))
        lines = [
            line for part in safe.split("\n") for line in _wrap(part, self._width - len(label))
        ]
        for number, line in enumerate(lines):
            self._text.append(" " * len(label) if number else label, "" if number else label_style)
            self._text.append(line + "\n", style)

    def heading(self, title: str, remark: str = "") -> None:
        """A section's title, after an empty line."""
        self.verbatim()
        if remark:
            self.paragraph(remark, "dim", f"{title}: ", "bold")
        else:
            self.verbatim(title, "bold")

    def table(self, sheet: Sheet) -> None:
        """A sheet, without those of its details that the width has no room for."""
        columns = [self._laid_out(column) for column in sheet.columns]
        widths = [max(map(cell_len, [c.heading, c.unit, *c.cells])) for c in columns]

        def excess(gap: int) -> int:
            return sum(widths) + gap * (len(widths) - 1) - self._width

        for detail in sorted({column.detail for column in columns} - {0}, reverse=True):
            if excess(1 if detail < 3 else 2) > 0:
                widths = [w for w, c in zip(widths, columns, strict=True) if c.detail != detail]
                columns = [column for column in columns if column.detail != detail]
        for place, column in enumerate(columns):
            # Lists of points may wrap; a name or a source stays whole.
            if column.heading == "Points" and excess(2) > 0:
                widths[place] = max(min(_NARROWEST_TEXT, widths[place]), widths[place] - excess(2))
        gap = " " * (2 if excess(2) <= 0 else 1)

        def add(cells: list[str], style: str) -> None:
            wrapped = [
                [cell] if cell_len(cell) <= width else _wrap(cell, width)
                for cell, width in zip(cells, widths, strict=True)
            ]
            for parts in zip_longest(*wrapped, fillvalue=""):
                line = gap.join(map(_padded, parts, widths, columns)).rstrip()
                self._text.append(line + "\n", style)

        add([column.heading for column in columns], "cyan")
        if any(column.unit for column in columns):
            add([column.unit for column in columns], "dim")
        for row, failed in enumerate(sheet.failed):
            add([column.cells[row] for column in columns], "red" if failed else "")

    def _laid_out(self, column: Column) -> Column:
        cells = [self._encodable(cell) for cell in column.cells]
        heading = self._encodable(column.heading)
        return Column(heading, cells, column.unit, column.numeric, column.detail)

    def _encodable(self, text: str) -> str:
        # Escapes, unlike question marks, keep two names apart and mean the same in quoted YAML.
        encoding = self._console.encoding
        return text.translate(self._stand_ins).encode(encoding, "backslashreplace").decode(encoding)


def _wrap(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False) or [""]


def _padded(cell: str, width: int, column: Column) -> str:
    padding = " " * (width - cell_len(cell))
    return padding + cell if column.numeric else cell + padding
