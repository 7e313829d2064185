"""Scans from the command-line tools of Linux, and the several names of one radio."""

import math
import re
import subprocess
from collections.abc import Sequence

from navest_ros.errors import NavestError
from navest_ros.radio.scans import Scan, scan_of

_ADDRESS = r'[0-9a-fA-F]{2}(?::[0-9a-fA-F]{2}){5}'
_OLDEST_MS = 5000  # the kernel lists what earlier scans heard, too
_TIMEOUT_S = 30.0


def parse_iw(text: str) -> Scan:
    """What `iw dev INTERFACE scan` prints."""
    # An entry starts in the first column. iw escapes line ends, so no SSID can look like one.
    parts = re.split(rf'^BSS ({_ADDRESS})', text, flags=re.MULTILINE)
    levels = []
    for entry in parts[2::2]:
        signal = re.search(r'^\s+signal: (-?\d+(?:\.\d+)?)( dBm|/100)', entry, re.MULTILINE)
        age = re.search(r'^\s+last seen: (\d{1,12}) ms ago', entry, re.MULTILINE)
        if not signal or (age and int(age[1]) > _OLDEST_MS):
            levels.append(math.nan)
        else:
            levels.append(float(signal[1]) if signal[2] == ' dBm' else _dbm(float(signal[1])))
    return scan_of(parts[1::2], levels)


def parse_nmcli(text: str) -> Scan:
    """What `nmcli --terse --fields BSSID,SIGNAL device wifi list` prints."""
    found = re.findall(rf'^({_ADDRESS}):(\d{{1,3}})\s*$', text.replace('\\:', ':'), re.MULTILINE)
    return scan_of([name for name, _ in found], [_dbm(float(percent)) for _, percent in found])


def _dbm(percent: float) -> float:
    """NetworkManager spreads -100 to -40 dBm over 0 to 100 %."""
    return 0.6 * min(percent, 100.0) - 100.0


def run_scanner(tool: str, interface: str) -> Scan:
    """One scan by `iw` or `nmcli`. It takes seconds."""
    if tool == 'iw':
        command, parse = ['iw', 'dev', interface, 'scan'], parse_iw
    else:
        command = ['nmcli', '--terse', '--fields', 'BSSID,SIGNAL', 'device', 'wifi', 'list']
        command += ['--rescan', 'yes', *(['ifname', interface] if interface else [])]
        parse = parse_nmcli
    try:
        done = subprocess.run(command, capture_output=True, timeout=_TIMEOUT_S, check=False)
    except OSError as error:
        raise NavestError(f'cannot run {tool}: {error.strerror}. Install it.') from None
    except subprocess.TimeoutExpired:
        raise NavestError(f'{tool} gave no scan in {_TIMEOUT_S:g} s. Check the adapter.') from None
    if done.returncode:
        said = ' '.join(done.stderr.decode(errors='replace').split())[:200].rstrip('.')
        rights = ' iw needs CAP_NET_ADMIN to scan; nmcli does not.' * (tool == 'iw')
        raise NavestError(f'{tool} failed: {said}. Check wifi.interface.{rights}')
    return parse(done.stdout.decode(errors='replace'))


def one_for_each_radio(names: Sequence[str], ranges_m: Sequence[float]) -> list[int]:
    """Indices of the responders of one burst that count; of several names, the first.

    The BSSIDs of one radio differ in their first byte or their last digit. So may those of its
    other band and of a neighbour, but these give another range.
    """
    kept: list[int] = []
    for i, name in enumerate(names):
        twins = (k for k in kept if names[k][2:-1] == name[2:-1] and names[k] != name)
        is_address = re.fullmatch(_ADDRESS, name)
        if not (is_address and any(abs(ranges_m[k] - ranges_m[i]) < 1.5 for k in twins)):
            kept.append(i)
    return kept
