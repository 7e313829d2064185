"""Anchors and tags from the files that the settings name, and tags from static transforms."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from navest_ros.recordings.csv_reader import read_table
from navest_ros.settings import Settings
from navest_ros.tables import Table

if TYPE_CHECKING:
    from navest_ros.recordings.transforms import TransformTree


def site_files(settings: Settings) -> dict[str, Path]:
    """By table name."""
    names = {'anchors': settings.ranging.anchors_file, 'tags': settings.ranging.tags_file}
    return {table: Path(name).expanduser() for table, name in names.items() if name}


def read_site(settings: Settings) -> dict[str, Table]:
    return {name: read_table(path, name, settings) for name, path in site_files(settings).items()}


def tags_from_tree(tree: TransformTree, base_frame: str, sources: Iterable[str]) -> Table:
    """Those of `sources` that are frames on the body; empty if none is."""
    poses = {name: pose for name in sources if name and (pose := tree.lookup(base_frame, name))}
    if not poses:
        return {}
    positions_m = np.array([position_m for position_m, _ in poses.values()])
    return {'id': np.array(list(poses)), **dict(zip('xyz', positions_m.T, strict=True))}
