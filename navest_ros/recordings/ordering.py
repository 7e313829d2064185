"""Put the rows of a table in order of time, each once."""

import numpy as np

from navest_ros.arrays import Array
from navest_ros.tables import Table, selected


def in_time_order(table: Table, remarks: list[str]) -> Table:
    """Sorted, without timeless and repeated rows. Rows of one time keep their order."""
    timed = np.isfinite(table['t'])
    if not timed.all():
        remarks.append(f'rows with no time, left out: {np.sum(~timed)}.')
        table = selected(table, timed)
    if backward := np.sum(np.diff(table['t']) < 0):
        remarks.append(f'steps back in time, put in order: {backward}.')
        table = selected(table, np.argsort(table['t'], kind='stable'))
    if len(repeats := _repeats(table)):
        remarks.append(f'repeated rows, left out: {len(repeats)}.')
        table = selected(table, np.delete(np.arange(len(table['t'])), repeats))
    return table


def _repeats(table: Table) -> Array:
    """The indices of the rows that equal an earlier one."""
    same_time = np.flatnonzero(np.diff(table['t']) == 0)
    tied = np.union1d(same_time, same_time + 1)
    if not len(tied):
        return tied
    # Compared as bytes, so that NaN equals NaN.
    records = np.rec.fromarrays([column[tied] for column in table.values()])
    _, firsts = np.unique(np.asarray(records).view(f'V{records.itemsize}'), return_index=True)
    return np.delete(tied, firsts)
