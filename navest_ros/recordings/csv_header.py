"""Find the header of a CSV file, and in it the separator and our columns."""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

from navest_ros.errors import NavestError
from navest_ros.recordings.column_names import Heading, Vocabulary
from navest_ros.tables import Columns

SPACES = ' '  # as a separator: any run of blanks
_SEPARATORS = (',', ';', '\t', '|', SPACES)
_MOST_TITLE_LINES = 100
_LONGEST_HEADER = 20_000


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
        return [cell for place, cell in enumerate(self.cells) if cell and place not in used]


def _split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return re.findall(r'\S+(?: [(\[][^)\]]*[)\]])?', line.lstrip('#% '))
    return [c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def find_header(path: Path, lines: list[str], columns: Columns) -> Header:
    """The first line that names every required column; titles may stand above it."""
    vocabulary = Vocabulary(columns)
    best: tuple[int, list[str], list[str]] = (0, [], list(columns.required))
    for index, line in enumerate(lines[:_MOST_TITLE_LINES]):
        if not line.strip() or len(line) > _LONGEST_HEADER or '\0' in line:
            continue
        for separator in _SEPARATORS:
            cells = _split(line, separator)
            headings = {i: h for i, cell in enumerate(cells) if (h := vocabulary.heading(cell))}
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
