"""Seeded damage to sound files. Each is then read or refused, and nothing crashes.

MHHS_FUZZ_ROUNDS sets how many files each test tries.
"""

import csv
import io
import json
import os
import random

import pytest

from mhhs.formats.folder import Folder, ReadOptions
from mhhs.formats.tables import TableOptions, delimited, open_table
from tests.files.folders import write
from tests.files.test_elexon import D0265, INSTRUCTION, SHAPE, zipped
from tests.files.test_resaved import TABLES, as_text, parquet, workbook

ROUNDS = int(os.environ.get("MHHS_FUZZ_ROUNDS", "12"))
PIECES = [
    *(b",", b";", b"|", b'"', b"\n", b"\r", b"\0", b"\xff", b"\xef\xbb\xbf", b" ", b"-", b".", b"e9", b"{", b"null"),
    *(b"9999", b"0000", b"99999999999999999999", b"+23:59", b"24:00", b"ZPT|3", "٣".encode(), "²".encode()),
]
SOUND = {
    "tables": lambda: [(f"{name}.csv", as_text(rows).encode()) for name, rows in sorted(TABLES.items())],
    "readings": lambda: [("readings.csv", as_text(TABLES["readings"]).encode())],
    "binary": lambda: [
        ("readings.parquet", parquet(TABLES["readings"])),
        ("readings.xlsx", workbook(TABLES["readings"])),
        ("llf.zip", zipped(llf=D0265)),
    ],
    "D0265": lambda: [("llf.ptf", "\n".join(D0265).encode())],
    "Insights": lambda: [("rows.json", json.dumps({"data": [row, row]}).encode()) for row in (INSTRUCTION, SHAPE)],
}


def damaged(sound, chance):
    content = bytearray(sound)
    for _ in range(chance.choice([1, 1, 2, 8])):
        at, other = (chance.randrange(len(content) + 1) for _ in range(2))
        piece = chance.choice([chance.choice(PIECES), chance.randbytes(1), content[other : other + 20], b""])
        content[at : at + chance.choice([0, len(piece), len(piece), 5])] = piece
    return bytes(content)


@pytest.mark.parametrize("kind", SOUND)
@pytest.mark.slow
def test_a_damaged_file_is_read_or_its_fault_is_placed(tmp_path, kind):
    chance, files, faults = random.Random(kind), SOUND[kind](), 0
    for number in range(ROUNDS):
        name, sound = chance.choice(files)
        others = {"registrations.csv": None, "readings.csv": None}
        calendar = ["settlement_day,run,run_at", "2025-01-15,SF,2025-02-01"]
        folder = write(tmp_path / str(number), others | {name: damaged(sound, chance)}, calendar=calendar)
        read = Folder(folder, ReadOptions(skip_bad_rows=True, partial=True), None, None)
        list(read.steps())
        for fault in [*read.summary.refusals, *map(str, read.summary.skipped)]:
            assert fault.startswith(name)
            assert fault.isprintable()
            faults += 1
    assert faults


@pytest.mark.parametrize("block_bytes", [1, 64, 1 << 20])
def test_any_cells_come_back_as_the_csv_module_wrote_them_with_their_lines(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", block_bytes)
    chance = random.Random(block_bytes)
    for _ in range(ROUNDS):
        letters = chance.choice(["ab1", "ab1é;", 'ab,;\t"\n'])
        rows = [
            ["x" + "".join(chance.choices(letters, k=chance.randrange(4))) + "y", *chance.choices(["", "z"], k=2)]
            for _ in range(8)
        ]
        text, lines = io.StringIO(), []
        quoting = chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        writer = csv.writer(
            text, delimiter=chance.choice(",;\t"), quoting=quoting, lineterminator=chance.choice(["\n", "\r\n"])
        )
        for row in [["p", "q", "r"], *rows]:
            lines.append(text.getvalue().count("\n") + 1)
            writer.writerow(row)
        (tmp_path / "t.csv").write_bytes(text.getvalue().encode())
        chunks = list(open_table(tmp_path / "t.csv", TableOptions(), lambda cells: "q" in cells).chunks())
        assert [[cell or "" for cell in row] for chunk in chunks for row in chunk.cells.rows()] == rows
        assert [line for chunk in chunks for line in chunk.lines] == lines[1:]
