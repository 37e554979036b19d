"""Work for helper processes, which find it by name and read its annotations."""

import os
from pathlib import Path

import polars as pl


def square_and_process(number: str) -> tuple[int, int]:
    os.write(1, b"noise that is no part of the result")
    return int(number) ** 2, os.getpid()


def doubled(task: tuple[Path, pl.DataFrame]) -> tuple[Path, pl.DataFrame]:
    path, rows = task
    return path / "again", pl.concat([rows, rows])


def upper(text: str) -> str:
    return text.upper()
