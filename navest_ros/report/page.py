"""A self-contained HTML page of text, tables and interactive plots.

    write_page(path, 'Allan deviation', [
        Section('Verdict', [Verdict('good', 'A consumer IMU.'), 'A paragraph.']),
        Section('Gyro', [Plot('Deviation', 'rad/s', [Line('x', tau_s, adev)], log_x=True)]),
    ])

All text is shown as text, whoever wrote it. Long series are thinned, so pass them whole.
"""

import base64
import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import TypeAlias
from urllib.parse import quote

from navest_ros import __version__
from navest_ros.files import replacing
from navest_ros.report.plots import Band, Dots, Lanes, Line, Plot, Span, encode_plots

__all__ = [
    'Band',
    'Block',
    'Columns',
    'Dots',
    'Figures',
    'Grid',
    'Lanes',
    'Line',
    'Link',
    'Note',
    'Plot',
    'Section',
    'Span',
    'Verdict',
    'write_page',
]


@dataclass(frozen=True)
class Verdict:
    level: str  # 'good', 'warning' or 'error'
    headline: str
    text: str = ''


@dataclass(frozen=True)
class Note:
    level: str  # 'info', 'warning' or 'error'
    subject: str
    text: str


@dataclass(frozen=True)
class Figures:
    """A row of headline figures: each value, by what it is."""

    values: dict[str, str]


@dataclass(frozen=True)
class Link:
    """A cell of a `Grid` that leads to another page."""

    text: str
    path: str  # relative to this page, with / between the folders

    @property
    def address(self) -> str:
        return './' + quote(os.fsencode(self.path))


@dataclass(frozen=True)
class Grid:
    """A table. Numbers are shown to three digits or so; format them yourself for more."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True)
class Columns:
    """Plots side by side, where the window is wide enough."""

    plots: Sequence[Plot]


Block: TypeAlias = str | Verdict | Note | Figures | Grid | Plot | Lanes | Columns


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]  # a str is a paragraph; a section without blocks is left out


def write_page(path: Path, title: str, sections: Sequence[Section], subtitle: str = '') -> None:
    """Write the page, whole or not at all. It needs no network and no other file."""
    import jinja2

    sections = [section for section in sections if section.blocks]
    blocks = [block for section in sections for block in section.blocks]
    flat = [b for block in blocks for b in (block.plots if isinstance(block, Columns) else [block])]
    script = '\n'.join(map(_asset, ('scales.js', 'plot.js', 'kinds.js', 'page.js')))
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(kind=lambda block: type(block).__name__, cell=number_text)
    html = environment.from_string(_asset('page.html')).render(
        title=title,
        subtitle=subtitle,
        sections=sections,
        version=__version__,
        style=_asset('page.css'),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=encode_plots([block for block in flat if isinstance(block, Plot | Lanes)]),
    )
    with replacing(path) as stream:
        stream.write(html.encode(errors='replace').decode())  # a file's name may not be Unicode


def number_text(value: object) -> str:
    """A value as a reader wants it: three digits for a float, and a dash for none."""
    if value is None or value != value:
        return '\N{EN DASH}'
    if isinstance(value, float):
        return f'{value:,.0f}' if 999.5 <= abs(value) < 1e12 else f'{value:.3g}'
    return str(value)


def _asset(name: str) -> str:
    return (files('navest_ros.report') / 'templates' / name).read_text(encoding='utf-8')
