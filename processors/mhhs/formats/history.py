"""A history: what arrived, in the order in which it is to be played."""

from dataclasses import dataclass

import polars as pl

from mhhs.formats.catalogue import frame_schema


@dataclass(frozen=True)
class Step:
    """A batch of one kind of input. A `calendar` step means "make these runs now"."""

    name: str
    frame: pl.DataFrame


class CompactStep(Step):
    """Its texts may be categories, and its MPANs numbers. Intake takes it as it is; all else needs it `as_sent`."""


def as_sent(step: Step) -> Step:
    """With the types that its topic has."""
    if not isinstance(step, CompactStep):
        return step
    frame = step.frame.with_columns(pl.col("mpan").cast(pl.String).str.zfill(13))
    return Step(step.name, frame.cast(frame_schema(step.name)))
