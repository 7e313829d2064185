"""Say what a conversion lacked, and how to supply it."""

from collections.abc import Iterable

from navest_ros.gnss.converter import LOW, NO_EPHEMERIS, STALE_EPHEMERIS, UNHEALTHY, Converter

_MOST_NAMES = 16
_WORDS = {
    NO_EPHEMERIS: ('no ephemeris', '{supply}'),
    STALE_EPHEMERIS: ('stale ephemerides (none is valid at their time)', '{supply}'),
    UNHEALTHY: ('an ephemeris that says "unhealthy"', ''),
}
SUPPLY_FILE = 'Give a folder that also holds a RINEX navigation file of that day.'
SUPPLY_DRIVER = 'Record the subframe topic too; each ephemeris takes 30 s of clear sky.'
SUPPLY_STREAM = (
    'A receiver needs UBX-RXM-SFRBX enabled and 30 s of clear sky to decode them; offline, a '
    'RINEX navigation file in the folder serves too.'
)


def _listed(names: Iterable[str]) -> str:
    ordered = sorted(names)
    more = len(ordered) - _MOST_NAMES
    return ' '.join(ordered[:_MOST_NAMES]) + (f' and {more} more' if more > 0 else '')


def shortfalls(converter: Converter, supply: str) -> list[str]:
    """One sentence or two for each cause. `supply` says where ephemerides come from."""
    total = converter.rows + converter.left_out.total()
    remarks = []
    for cause, (words, advice) in _WORDS.items():
        counts = {name: n for (why, name), n in converter.left_out.items() if why == cause}
        if counts:
            remarks.append(
                f'{sum(counts.values())} of {total} observations are left out for {words}: '
                f'{_listed(counts)}. {advice.format(supply=supply)}'.strip()
            )
    if not converter.rows and any(why == LOW for why, _ in converter.left_out):
        remarks.append('every satellite is below receiver.elevation_mask_deg. Lower it.')
    if not total:
        remarks.append('no pseudorange is of a system in receiver.systems.')
    if converter.rows_unmodelled > converter.rows / 2:
        remarks.append(
            'there are no ionosphere (Klobuchar) terms, so an average ionosphere is assumed and '
            'corrected where two bands are tracked.'
        )
    if converter.rows_unplaced > converter.rows / 2:
        remarks.append(
            'too few satellites for a position, so the atmosphere is not removed. Set origin.'
        )
    return remarks
