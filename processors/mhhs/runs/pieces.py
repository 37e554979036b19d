"""A decided run's messages, in an order in which they can go out over many transactions."""

from collections.abc import Iterable, Iterator

from mhhs.blocks import Output

PIECE_ROWS = 5_000

_ABOUT_MPANS = ("defaults", "de_energised_consumption", "annual_consumption")


def in_pieces(outputs: Iterable[Output]) -> Iterator[Output | list[Output]]:
    """Pieces of the messages about single MPANs, then a list of all the rest, which must go out together.

    The same run always gives the same pieces, so a count of them is a cursor.
    """
    last = []
    for name, rows in outputs:
        if name in _ABOUT_MPANS or (name == "findings" and len(rows) > PIECE_ROWS):
            yield from ((name, piece) for piece in rows.iter_slices(PIECE_ROWS))
        else:
            last.append((name, rows))
    yield last
