"""The CSV of several runs is made in one go, and each text is quoted once. Neither may change a byte."""

import csv
import io
import random
from datetime import UTC, date, datetime

import polars as pl
import pytest

from mhhs.formats.catalogue import FIGURES, OUTPUT_FILES, frame_schema
from mhhs.formats.output import writing
from mhhs.formats.output.tables import csv_table, flat_table
from mhhs.formats.output.writing import csv_text, write_csv, write_in_parts

TEXTS = (None, "", "A", "é", 'say "hi"', '"', "a,b", "two\nlines", '"\n"', "cr\r", "\r\n", "=1+1", "a;@b", "-1.5", " ")


def some_value(chance, kind, name, texts):
    if isinstance(kind, pl.List):
        return [some_value(chance, kind.inner, name, texts) for _ in range(chance.randrange(4))]
    if isinstance(kind, pl.Struct):
        return {field.name: some_value(chance, field.dtype, field.name, texts) for field in kind.fields}
    choices = {
        pl.String: (None, "-1.5", "10") if name in FIGURES else texts,
        pl.Boolean: (None, True, False),
        pl.Date: (date(2025, 1, 15), date(2025, 1, 16)),
        pl.Datetime: (datetime(2025, 1, 15, 1, tzinfo=UTC), datetime(2025, 1, 15, 2, tzinfo=UTC)),
    }
    return chance.choice(choices.get(kind.base_type(), (1, 2, 3) if name == "period" else (None, -1, 0, 1234567)))


def some_batches(name, seed):
    chance, schema = random.Random(seed), frame_schema(OUTPUT_FILES[name].topic)
    texts = TEXTS[: (1, 3, 99, 99)[seed % 4]]
    sizes = [chance.choice([0, 1, 2, 12]) for _ in range(chance.randint(1, 4))]
    return [
        pl.DataFrame([some_value(chance, pl.Struct(schema), name, texts) for _ in range(size)], schema)
        for size in sizes
    ]


@pytest.mark.parametrize("name", OUTPUT_FILES)
@pytest.mark.parametrize("few_rows", [0, 2_000])
def test_each_file_is_as_if_written_alone_and_cell_by_cell(tmp_path, name, few_rows, monkeypatch):
    monkeypatch.setattr(writing, "_FEW_ROWS_EACH", few_rows)
    for seed in range(12):
        batches = some_batches(name, seed)
        table, lengths = csv_table(name, batches)
        write_in_parts(table, paths := {tmp_path / f"{at}.csv": length for at, length in enumerate(lengths)})
        for batch, path in zip(batches, paths, strict=True):
            assert path.read_bytes().decode() == csv_text(flat_table(name, batch)), seed


def test_a_text_that_is_quoted_once_is_still_one_inert_cell_in_each_period(tmp_path):
    tariff = {"gsp_group": "_A", "distributor": None, "supplier": 'a,"b"\nc', "duos_tariff": "=1+1"}
    message = tariff | {"periods": [{"period": 2, "wh": -1}, {"period": 1, "wh": 5}]}
    table, _ = csv_table("duos_volumes", [pl.DataFrame([message], frame_schema("duos_volumes"))])
    write_csv([table], path := tmp_path / "table.csv")
    rows = list(csv.DictReader(io.StringIO(path.read_bytes().decode(), newline="")))
    assert [(row["distributor"], row["supplier"], row["duos_tariff"], row["mwh"]) for row in rows] == [
        ("", 'a,"b"\nc', "'=1+1", "0.000005"),
        ("", 'a,"b"\nc', "'=1+1", "-0.000001"),
    ]
