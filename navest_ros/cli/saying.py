"""Print what may hold names from a recording."""

import sys


def say(*lines: str) -> None:
    """As text, whatever the lines hold and the terminal can show."""
    encoding = sys.stdout.encoding or 'utf-8'
    for line in lines:
        plain = ''.join(letter if letter.isprintable() else ' ' for letter in line)
        print(plain.encode(encoding, 'backslashreplace').decode(encoding), flush=True)
