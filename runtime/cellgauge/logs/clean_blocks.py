"""The quick way through a table: numpy's own parser, for blocks in which every line is an ordinary record."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgauge.arrays import Floats
from cellgauge.logs.column import LONGEST_TEXT, Column, unparsed
from cellgauge.logs.layout import Layout
from cellgauge.logs.numbers import NumberStyle

_HIDDEN_POINT = "\x01"  # where commas are decimal, a point must not pass for one
_EMPTY = "+nan"


class CleanBlocks:
    def __init__(self, layout: Layout, columns: Sequence[Column]) -> None:
        self._layout, self._columns = layout, columns
        self._types = [("", self._cell_type(column)) for column in columns]
        marks = {column.parser.decimal for column in columns if isinstance(column.parser, NumberStyle)}
        self._decimal_commas = "comma" in marks
        self._possible = len(marks) < 2 and not (self._decimal_commas and layout.separator == ",")
        self._possible &= not any("".join(row[len(layout.headings) :]).strip() for row in layout.sample)
        self._has_empty_cells = False

    def parse(self, block: str) -> list[Floats] | None:
        """The values of each column, or None if the block needs reading row by row."""
        if not self._possible:
            return None
        cells = self._cells(block.replace(".", _HIDDEN_POINT).replace(",", ".") if self._decimal_commas else block)
        if cells is None:
            return None
        values = [self._values(column, array) for column, array in zip(self._columns, cells, strict=True)]
        whole = [array for array in values if array is not None]
        return whole if len(whole) == len(values) else None

    def _cell_type(self, column: Column) -> str:
        if isinstance(column.parser, NumberStyle):
            return "f8"
        longest = max((len(row[column.index]) for row in self._layout.sample if column.index < len(row)), default=0)
        return f"U{min(longest + 8, LONGEST_TEXT)}"

    def _cells(self, block: str) -> list[NDArray[Any]] | None:
        separator, indent = self._layout.separator, self._layout.separator * self._layout.indent
        lines = (_with_empty_cells_marked(block, separator) if self._has_empty_cells else block).split("\n")
        if not lines[-1]:
            lines.pop()
        if not lines or count(block, separator) != len(lines) * (self._layout.width - 1):
            return None
        if indent and block.count(f"\n{indent}") + block.startswith(indent) != len(lines):
            return None
        indices = [column.index for column in self._columns]
        try:
            records = np.loadtxt(
                lines, self._types, comments=None, delimiter=separator, quotechar='"', usecols=indices, ndmin=1
            )
        except ValueError as error:
            if self._has_empty_cells or "string ''" not in str(error):
                return None
            self._has_empty_cells = True
            return self._cells(block)
        return [records[name].copy() for name in records.dtype.names or ()] if len(records) == len(lines) else None

    def _values(self, column: Column, cells: NDArray[Any]) -> Floats | None:
        if isinstance(column.parser, NumberStyle):
            return cells
        codes = cells.view(np.uint32).reshape(len(cells), -1)
        if codes[:, -1].any():  # a text may have been cut short
            return None
        if self._decimal_commas:
            codes[codes == ord(".")] = ord(",")
            codes[codes == ord(_HIDDEN_POINT)] = ord(".")
        if self._has_empty_cells:
            cells[cells == _EMPTY] = ""
        values = column.parser(cells)
        return None if (cells[unparsed(values)] != "").any() else values


def count(text: str, character: str) -> int:
    """Several times quicker than `str.count` on a large block."""
    if not text.isascii() or not character.isascii():
        return text.count(character)
    return int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord(character)))


def _with_empty_cells_marked(block: str, separator: str) -> str:
    block = f"\n{block}"
    for before, after in ((separator, separator), (separator, separator), (separator, "\n"), ("\n", separator)):
        block = block.replace(before + after, before + _EMPTY + after)
    return block[1:]
