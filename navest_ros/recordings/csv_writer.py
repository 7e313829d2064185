"""Write a table as CSV."""

from pathlib import Path

import numpy as np

from navest_ros.files import replacing
from navest_ros.tables import Table


def write_table(path: Path, table: Table) -> None:
    """Write `table` whole or not at all."""
    formats = [
        '%s' if column.dtype.kind in 'UO' else '%.15g' if name != 't' else '%.6f'
        for name, column in table.items()
    ]
    line = ','.join(formats) + '\n'
    with replacing(path) as stream:
        stream.write(','.join(table) + '\n')
        stream.writelines(
            line % row
            for row in zip(*(np.asarray(c).tolist() for c in table.values()), strict=True)
        )
