"""Samples as text: CSV and its relatives, as programs, instruments and spreadsheets write them."""

import codecs
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import chain, islice
from typing import IO

import numpy as np

from ..arrays import MAX_ANTENNAS, Array
from ..errors import InputError
from ..units import parse_quantity
from .labels import quadrature_pairs, rate_and_frequency
from .source import Source, checked_antennas, pieces, shown
from .text_columns import choose_columns, is_counting, rate_from_times
from .text_table import COMMENT_MARKS, Dialect, Line, Table, find_table, is_comment

_EXAMINED_LINES = 1000  # well above the longest header of an instrument
_CHUNK_ROWS = 1 << 14
_LONGEST_SHOWN = 60
_BLANK = ' \t,;|"\x1a\xa0'
_LABEL = re.compile(r"(?!(na|n/a|null|none|error)$)[a-z]\D*", re.IGNORECASE)
_SETTING = re.compile(r"\W*([A-Za-z][A-Za-z_ ]*?)\s*(?:[(\[]Hz[)\]])?\"?\s*[=:,;\t ]\s*\"?(\d.*)")


def read_text(name: str, file: IO[bytes], variable: str | None, stack: ExitStack) -> Source:
    lines = _lines(file)
    head = list(islice(lines, _EXAMINED_LINES))
    table = find_table(head)
    if sum(table.shape) > 2 * MAX_ANTENNAS >= len(head):
        head = _transposed(head, table)
        shapes = [table.dialect.shape(line.text) for line in (head[0], head[-1])]
        table = Table(table.dialect, shapes[1], int(shapes[0] != shapes[1]))
    names, start = _names(head, table)
    dialect, body = table.dialect, head[start:]
    _refuse_broken_start(head[:start], body[0], table)
    rows = [dialect.cells(one.text) for one in body if dialect.shape(one.text) == table.shape]
    columns = {
        place: np.array([dialect.value(row[place]) for row in rows])
        for place in np.flatnonzero(table.shape).tolist()
    }
    chosen = choose_columns(names, columns, variable)
    counting = [place for place in columns if is_counting(names[place], columns[place])]
    rate, frequency = rate_and_frequency(dict(_settings(head[:start], dialect)))
    for place in counting:
        rate = rate or rate_from_times(names[place], columns[place].real)
    real = not any(np.iscomplexobj(columns[place]) for place in chosen)
    values = _values(name, chain(body, lines), table, chosen + counting, real)
    if not real:
        checked_antennas(len(chosen))
    return Source(_chunks(values, len(chosen), real), len(chosen), rate, frequency, real)


def _lines(file: IO[bytes]) -> Iterator[Line]:
    """Yield the lines that are not blank, whatever their encoding and their ends."""
    start = file.read(4)
    encoding = "utf-8-sig"
    if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        encoding = "utf-16"
    elif b"\0" in start[:2]:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    rest, number = "", 0
    for text in chain(codecs.iterdecode(chain([start], pieces(file)), encoding, "replace"), "\n"):
        if "\0" in text and number < _EXAMINED_LINES:
            raise InputError("it is not text; if it holds raw samples, give --format")
        text = text.replace("\0", "\ufffd")
        # A piece may end between the two halves of a line's end.
        *whole, rest = re.split(r"\r*\n|\r(?!\r*$)", rest + text)
        for number, line in enumerate(whole, number + 1):  # noqa: B020
            if line.strip(_BLANK):
                yield Line(number, line)


def _transposed(lines: list[Line], table: Table) -> list[Line]:
    """Return a line for each column of a table whose time runs along its rows."""
    rows = [
        table.dialect.cells(one.text) for one in lines[table.start :] if not is_comment(one.text)
    ]
    if len(set(map(len, rows))) > 1:
        raise InputError("time runs along its rows, and they differ in length")
    quoted = ([f'"{cell}"' for cell in column] for column in zip(*rows))
    return [Line(lines[table.start].number, table.dialect.delimiter.join(one)) for one in quoted]


def _names(lines: list[Line], table: Table) -> tuple[list[str], int]:
    """Return the columns' names, or empty ones, and the index of the first row."""
    dialect, count, start = table.dialect, len(table.shape), table.start
    first, *second = (dialect.cells(line.text) for line in lines[start : start + 2])
    # pandas numbers the columns that have no names.
    if first == [*map(str, range(count))] and second and not second[0][-1].lstrip("-").isdigit():
        return [""] * count, start + 1
    headers = []
    for line in reversed(lines[max(start - 3, 0) : start]):
        text = line.text.lstrip("".join(COMMENT_MARKS)) if is_comment(line.text) else line.text
        for cells in dialect.cells(text), Dialect(",").cells(text), text.split():
            if len(cells) == count and all(dialect.value(cell) is None for cell in cells):
                headers.append(cells)
    # A row of units may stand under the names, and its cells repeat.
    distinct = (cells for cells in headers if len(set(cells)) == count)
    return next(chain(distinct, headers), [""] * count), start


def _refuse_broken_start(before: list[Line], first: Line, table: Table) -> None:
    """A damaged row must not pass for a title, nor I for a real signal if Q cannot be read."""
    if not before or is_comment(before[-1].text):
        return
    cells = table.dialect.cells(before[-1].text)
    numbers = [cell for cell in cells if table.dialect.value(cell) is not None]
    is_count = len(cells) == 1 and cells[0].isdigit()
    is_header = numbers == [*map(str, range(len(numbers)))]  # pandas numbers its columns
    if not (is_count or is_header or _LABEL.fullmatch(cells[0])) and len(cells) <= len(table.shape):
        raise InputError(_not_a_row(before[-1], table))
    for name in chain(*quadrature_pairs(cells)):
        if not any(table.shape[cells.index(name) :][:1]):
            raise InputError(f"line {first.number} has no plain number in the column {name}")


def _settings(lines: list[Line], dialect: Dialect) -> Iterator[tuple[str, float]]:
    """Yield what lines such as `XDelta,5e-7` and `# fs = 2 MHz` state."""
    for line in lines:
        if match := _SETTING.match(line.text):
            text = match[2].strip(_BLANK)
            with suppress(InputError):
                yield (
                    match[1],
                    parse_quantity(text.replace(",", ".") if dialect.decimal_comma else text),
                )


def _not_a_row(line: Line, table: Table) -> str:
    text = line.text.strip()[:_LONGEST_SHOWN]
    return f"line {line.number} is not a row of numbers like the others: {text!r}"


def _values(
    name: str, lines: Iterable[Line], table: Table, places: list[int], real: bool
) -> Iterator[list[float | complex | None]]:
    """Yield each row's numbers at `places`. Only the last lines may be something else."""
    dialect, count, odd = table.dialect, len(table.shape), None
    has_text = not all(table.shape)
    for line in lines:
        if is_comment(line.text):
            continue
        cells = dialect.cells(line.text)
        fits = len(cells) > max(places) and (len(cells) <= count or has_text)
        row = [dialect.value(cells[place]) for place in places if fits]
        if not fits or None in row or (real and complex in map(type, row)):
            odd = odd or line
        elif odd:
            raise InputError(f"{shown(name)}: {_not_a_row(odd, table)}")
        else:
            yield row
    if odd:
        left_out = f"{shown(name)}: {_not_a_row(odd, table)}; the samples end before it"
        warnings.warn(left_out, stacklevel=2)


def _chunks(
    rows: Iterator[list[float | complex | None]], channels: int, real: bool
) -> Iterator[Array]:
    while chunk := list(islice(rows, _CHUNK_ROWS)):
        yield np.array(chunk, float if real else complex)[:, :channels].T
