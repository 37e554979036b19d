"""The result of decoding a batch of messages."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from mhhs.columns.arrays import Ints
from mhhs.formats import validation


@dataclass(frozen=True)
class Decoded:
    frame: pl.DataFrame
    origins: Ints
    """For each row, the index of the message that it came from."""
    dead: list[tuple[int, str]]
    """The index of each message that could not be used, and the cause. No row comes from such a message."""

    def renumbered(self, indexes: Ints) -> "Decoded":
        """For messages that were picked out of a larger batch, at these indexes."""
        return Decoded(self.frame, indexes[self.origins], [(int(indexes[index]), cause) for index, cause in self.dead])

    def left_out(self, messages: int) -> Ints:
        """Of this many messages, the indexes of those that gave no row."""
        return np.flatnonzero(np.bincount(self.origins, minlength=messages) == 0)

    def validated(self, name: str) -> "Decoded":
        """With its rows tidied, and without any message that has an unusable row."""
        frame, problems = validation.normalised(name, self.frame)
        if problems.is_empty():
            return Decoded(frame, self.origins, self.dead)
        rows = problems["row"].to_numpy()
        firsts = problems.with_columns(origin=self.origins[rows]).unique("origin", keep="first")
        dead = [(origin, f"{column}: {cause}") for _, column, cause, origin in firsts.iter_rows()]
        origins = np.delete(self.origins, rows)
        whole = ~np.isin(origins, firsts["origin"].to_numpy())
        return Decoded(frame.filter(whole), origins[whole], sorted(self.dead + dead))


def merged(parts: Sequence[Decoded], columns: pl.Schema, dead: Sequence[tuple[int, str]] = ()) -> Decoded:
    """The parts as one, in the order of their messages. `dead` are those that are in no part."""
    dead = sorted([*dead, *(letter for part in parts for letter in part.dead)])
    parts = [part for part in parts if len(part.frame)]
    if not parts:
        return Decoded(columns.to_frame(), np.zeros(0, np.int64), dead)
    frame = pl.concat([part.frame for part in parts], how="diagonal", rechunk=True)
    origins = np.concatenate([part.origins for part in parts])
    if (np.diff(origins) < 0).any():
        order = np.argsort(origins, kind="stable")
        frame, origins = frame[order], origins[order]
    return Decoded(frame, origins, dead)
