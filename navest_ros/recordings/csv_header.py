"""Find the header of a CSV file, and in it the separator and our columns."""

import csv
import math
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from navest_ros.errors import NavestError
from navest_ros.files import check_version
from navest_ros.recordings.column_names import Heading, Vocabulary
from navest_ros.tables import FORMAT_VERSION, VERSION_COLUMN, Columns

SPACES = ' '  # as a separator: any run of blanks
_SEPARATORS = (',', ';', '\t', '|', SPACES)
_MOST_TITLE_LINES = 100
_LONGEST_HEADER, _LONGEST_HEADING = 20_000, 100


@dataclass(frozen=True)
class Header:
    index: int  # of its line
    separator: str
    cells: list[str]
    places: dict[str, int]  # by column: the index of its cell
    scales: dict[str, float]  # by column, for those that state a unit

    @property
    def unused(self) -> list[str]:
        used = set(self.places.values())
        others = (cell for place, cell in enumerate(self.cells) if place not in used)
        return [cell for cell in others if cell not in ('', VERSION_COLUMN)]


def _split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return re.findall(r'\S+(?: [(\[][^)\]]{0,40}[)\]])?', line.lstrip('#% '))
    return [c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def find_header(path: Path, lines: list[str], columns: Columns) -> Header:
    """The first line that names every required column; titles may stand above it."""
    heading_of = cache(Vocabulary(columns).heading)
    best: tuple[int, list[str], list[str]] = (0, [], list(columns.required))
    for index, line in enumerate(lines[:_MOST_TITLE_LINES]):
        if not line.strip() or len(line) > _LONGEST_HEADER or '\0' in line:
            continue
        for separator in _SEPARATORS:
            cells = _split(line, separator)
            if VERSION_COLUMN in cells:
                _check_version(path, lines[index + 1 :], separator, cells.index(VERSION_COLUMN))
            short = ((i, cell) for i, cell in enumerate(cells) if len(cell) <= _LONGEST_HEADING)
            headings = {i: heading for i, cell in short if (heading := heading_of(cell))}
            named = {heading.column for heading in headings.values()}
            missing = [name for name in columns.required if name not in named]
            if not missing and len(named) > 1:
                return _header(f'{path}, line {index + 1}', index, separator, cells, headings)
            if missing and len(missing) < len(best[2]):
                best = index, cells, missing
    index, cells, missing = best
    wanted = ','.join(columns.required + columns.optional * (len(columns.required) < 2))
    if not cells:
        raise NavestError(f'{path} has no header: save it as CSV with the first line {wanted}.')
    raise NavestError(
        f'{path}, line {index + 1}: no column {", ".join(missing)} in '
        f'{", ".join(cells)[:200]!r}. Name the columns {wanted}.'
    )


def _check_version(path: Path, rows: list[str], separator: str, place: int) -> None:
    """By the first row that states one, and before the columns, which a new version may change."""
    cells = (_split(row[:_LONGEST_HEADER].replace('\0', ''), separator) for row in rows)
    if version := next((row[place] for row in cells if len(row) > place and row[place]), None):
        check_version(version.replace(',', '.'), FORMAT_VERSION, f'{path}: {VERSION_COLUMN}')


def _header(
    where: str, index: int, separator: str, cells: list[str], headings: dict[int, Heading]
) -> Header:
    places: dict[str, int] = {}
    scales = {}
    for place, heading in sorted(headings.items(), key=lambda item: item[1].rank):
        if heading.column in places:
            if headings[places[heading.column]].rank == heading.rank:
                raise NavestError(f'{where}: two columns give {heading.column}. Remove one.')
            continue
        places[heading.column] = place
        if heading.scale is not None:
            if math.isnan(heading.scale):
                raise NavestError(
                    f'{where}: the unit of {cells[place]!r} is not known. Convert the column to '
                    f'SI units and name it {heading.column}.'
                )
            scales[heading.column] = heading.scale
    return Header(index, separator, cells, places, scales)
