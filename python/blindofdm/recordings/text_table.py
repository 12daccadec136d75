"""How a text file writes its numbers, found from its first lines."""

import csv
import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from ..errors import InputError

# On a tie the first wins: a comma beside a semicolon or a tab is a decimal comma.
_DELIMITERS = (";", "\t", "|", ",", " ")
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\x1a": ""})
_SPACED_COMPLEX = re.compile(r"(?<=[\d.])\s*([+-])\s+(?=[\d.,]+(?:[eE][+-]?\d+)?[ij]\b)")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_IMAGINARY_END = re.compile(r"[\d.][ij]\)?$")
_POINTED = re.compile(r"[-+]?\d+\.\d+")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_GROUPED = re.compile(r"[-+]?\d{1,3}( \d{3})+(\.\d*)?")
_WHOLE = re.compile(r"[-+]?\d+")
COMMENT_MARKS = ("#", "%", "//", "!")


class Line(NamedTuple):
    number: int
    text: str


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal_comma: bool = False

    def cells(self, text: str) -> list[str]:
        if not text.isascii() or "\x1a" in text:
            text = unicodedata.normalize("NFKC", text).translate(_PLAIN)
        if "i" in text or "j" in text:
            text = _SPACED_COMPLEX.sub(r"\1", text)
        if '"' in text:
            text = text.strip() if self.delimiter == " " else text
            cells = next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True))
        else:
            cells = text.split(None if self.delimiter == " " else self.delimiter)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def value(self, cell: str) -> float | complex | None:
        """Return None if the cell is no number."""
        if self.decimal_comma:
            cell = cell.replace(",", ".")
        try:
            return float(cell)
        except ValueError:
            cell = cell.strip("'[] ").lower().replace("+-", "-").replace("d", "e")
        try:
            if _IMAGINARY_END.search(cell):
                return complex(cell.replace("i", "j"))
            return float(cell.replace(" ", "") if _GROUPED.fullmatch(cell) else cell)
        except ValueError:
            return None

    def shape(self, text: str) -> tuple[bool, ...]:
        """Return whether each cell is a number."""
        return tuple(self.value(cell) is not None for cell in self.cells(text))


@dataclass(frozen=True)
class Table:
    """The rows start at index `start` of the lines, and have numbers where `shape` says."""

    dialect: Dialect
    shape: tuple[bool, ...]
    start: int


def is_comment(text: str) -> bool:
    return text.lstrip().startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(text)


def _fit(dialect: Dialect, texts: list[str]) -> tuple[float, tuple[bool, ...]]:
    """Return the lines' summed shares of numbers, and the shape that most numbers stand in."""
    shapes = Counter(map(dialect.shape, texts))
    shape = max(shapes, key=lambda one: shapes[one] * sum(one))
    return math.fsum(count * sum(one) / len(one) for one, count in shapes.items() if one), shape


def find_table(lines: list[Line]) -> Table:
    texts = [line.text for line in lines if not is_comment(line.text)] or [""]
    dialects = [Dialect(mark, mark != ",") for mark in _DELIMITERS]
    present = [one for one in dialects if _is_used(one.delimiter, texts)] or [Dialect(",")]
    fits = {dialect: _fit(dialect, texts) for dialect in present}
    dialect = max(fits, key=lambda one: fits[one][0])
    shape = fits[dialect][1]
    if not any(shape):
        raise InputError("it holds no rows of numbers; if it holds raw samples, give --format")
    rows = [
        index
        for index, line in enumerate(lines)
        if not is_comment(line.text) and dialect.shape(line.text) == shape
    ]
    _refuse_unclear_commas(dialect, [lines[index] for index in rows])
    _refuse_mixed_columns(dialect, lines, shape, rows)
    return Table(dialect, shape, rows[0])


def _is_used(delimiter: str, texts: list[str]) -> bool:
    """Tell whether it stands between two cells of most lines."""
    return 2 * sum(delimiter in text.strip().strip(delimiter) for text in texts) >= len(texts)


def _refuse_mixed_columns(
    dialect: Dialect, lines: list[Line], shape: tuple[bool, ...], rows: list[int]
) -> None:
    """A column of numbers, most of which cannot be read, must not pass for one of text."""
    for line in () if all(shape) else lines[rows[0] : rows[-1]]:
        for place, (usual, here) in enumerate(zip(shape, dialect.shape(line.text))):
            if here and not usual and not is_comment(line.text):
                number, text = lines[rows[0]]
                cell = dialect.cells(text)[place]
                raise InputError(f"line {number}: {cell!r} is not a plain number")


def _refuse_unclear_commas(dialect: Dialect, rows: list[Line]) -> None:
    cells = [(row.number, dialect.cells(row.text)) for row in rows]
    if dialect.decimal_comma:
        marked = [(number, cell) for number, row in cells for cell in row if "," in cell]
        pointed = [
            (number, cell) for number, row in cells for cell in row if _POINTED.fullmatch(cell)
        ]
        if pointed and any(dialect.value(cell) is not None for _, cell in marked):
            raise InputError(
                f"line {pointed[0][0]}: {pointed[0][1]} has a point, and {marked[0][1]} a comma; "
                "save the numbers with one decimal mark, and none for thousands"
            )
        whole = any(_WHOLE.fullmatch(cell) for _, row in cells for cell in row[-1:])
        if marked and whole and all(_THOUSANDS.fullmatch(cell) for _, cell in marked):
            raise InputError(
                f"line {marked[0][0]}: the comma in {marked[0][1]} may mark thousands or decimals; "
                "save the numbers without thousands marks, or with a decimal point"
            )
        return
    for number, row in cells:
        for before, cell in zip(row, row[1:]):
            if _WHOLE.fullmatch(before) and re.fullmatch(r"0\d+", cell):
                raise InputError(
                    f"line {number}: the comma in {before},{cell} seems to be a decimal comma; "
                    "use a decimal point, or semicolons between the columns"
                )
