"""What a folder's rows come to: which files make a table, which rows a message, and the order of it all."""

import gzip
import random
from datetime import date

import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest

from mhhs.errors import InputError
from mhhs.formats.folder import read_ahead, read_folder, readings_file, spool
from mhhs.formats.tables import delimited, parquet
from tests.files.folders import CASES, MPAN, OTHER_MPAN, REGISTRATIONS, ends, messages, read, readings, table, write

FULL = "mpan,period_end,kwh,quantity,sender,sent_at,received_at,event,dispute_id"


def test_a_table_is_all_its_files_in_name_order(tmp_path):
    def one(kwh):
        return "\n".join(readings("2025-01-15 00:30", [kwh]))

    files = {"readings/b.csv": one(4), "readings.csv": one(3), "readings-2.csv.gz": gzip.compress(one(2).encode())}
    write(tmp_path, files | {"readings-1.csv": one(1), ".readings.csv": one(9), "~$readings.xlsx": "lock"})
    folder = read(tmp_path, ["2025-01-15"])
    assert messages(folder) == [[("15 00:30", wh)] for wh in (1000, 2000, 3000, 4000)]
    assert ["readings/b.csv wins" in note for note in folder.summary.notes()] == [True] * 3


def test_the_rows_of_a_message_need_not_be_adjacent_or_in_order(tmp_path):
    rows = [(MPAN, "01:00", 2), (OTHER_MPAN, "00:30", 7), (MPAN, "00:30", 1), (MPAN, "02:00", 4)]
    write(tmp_path, readings=["mpan,period_end,kwh", *(f"{mpan},2025-01-15T{at}Z,{kwh}" for mpan, at, kwh in rows)])
    assert messages(read(tmp_path)) == [
        [("15 00:30", 1000), ("15 01:00", 2000), ("15 02:00", 4000)],
        [("15 00:30", 7000)],
    ]


@pytest.mark.parametrize(
    ("cells", "count"),
    [
        ("ai, s1,2025-01-16 00:00,,activepower,", 1),
        ("AI,S1,2025-01-16T01:00+01:00,2025-01-16T00:00Z,,", 1),
        (",S1,2025-01-16T00:00Z,,,", 2),
        ("AI,S2,2025-01-16T00:00Z,,,", 2),
        ("AI,S1,2025-01-16T00:01Z,2025-01-16T00:00Z,,", 2),
        ("AI,S1,2025-01-16T00:00Z,2025-01-17T00:00Z,,", 2),
        ("AI,S1,2025-01-16T00:00Z,,ReactivePower,", 2),
        ("AI,S1,2025-01-16T00:00Z,,,D1", 2),
    ],
)
def test_rows_are_one_message_if_their_cells_mean_the_same(tmp_path, cells, count):
    first = f"{MPAN},2025-01-15T00:30Z,1,AI,S1,2025-01-16T00:00Z,,,"
    write(tmp_path, readings=[FULL, first, f"{MPAN},2025-01-15T01:00Z,2,{cells}"])
    assert len(messages(read(tmp_path))) == count


def test_a_reading_without_minutes_has_those_of_its_own_day(tmp_path):
    write(
        tmp_path,
        parameters=["name,value,from_day", "period_minutes,15,2025-01-16"],
        readings=readings("2025-01-16 00:00", [1, 2]),
    )
    assert table(read(tmp_path), "readings")["spans"].explode().struct["minutes"].to_list() == [30, 15]


def story(folder):
    """One word for each registration, reading and run."""
    column = {"registrations": "supplier", "readings": "sender", "calendar": "run"}
    steps = [step.frame[column[step.name]] if step.name in column else [step.name] for step in folder.steps()]
    return [word for words in steps for word in words]


def test_the_history_is_played_in_order_of_receipt(tmp_path):
    noon, later = "2025-01-20T12:00Z", "2025-01-21T12:00Z"
    write(
        tmp_path,
        calendar=["settlement_day,run,run_at", f"2025-01-15,SF,{later}", f"2025-01-15,II,{noon}"],
        storage_register=["mpan", MPAN],
        registrations=[
            "mpan,effective_from,supplier,received_at",
            f"{MPAN},2025-01-01,LAST,2025-01-22",
            f"{MPAN},2025-01-01,AT_NOON,{noon}",
            f"{MPAN},2025-01-01,UNTIMED,",
        ],
        readings=[
            "mpan,period_end,kwh,sender,sent_at,received_at",
            f"{MPAN},2025-01-15T00:30Z,1,DELAYED,2025-01-16T00:00Z,{later}",
            f"{MPAN},2025-01-15T00:30Z,1,NOON_1,{noon},",
            f"{MPAN},2025-01-15T00:30Z,1,NOON_2,,{noon}",
            f"{MPAN},2025-01-15T00:30Z,1,MORNING,2025-01-20T11:00Z,",
            f"{MPAN},2025-01-15T00:30Z,1,UNSENT,,",
        ],
    )
    expected = "storage_register UNTIMED UNSENT MORNING AT_NOON NOON_1 NOON_2 II DELAYED SF LAST"
    assert " ".join(story(read(tmp_path))) == expected


@pytest.mark.parametrize(
    ("first_end", "count", "days"),
    [
        ("2025-01-15 00:30", 96, [15, 16]),
        ("2025-01-15 01:00", 95, [16]),
        ("2025-01-15 00:30", 95, [15]),
        ("2025-07-15 00:30", 96, [16]),
        ("2025-07-14 23:30", 48, [15]),
    ],
)
def test_without_a_calendar_each_day_wholly_within_the_readings_is_run(tmp_path, first_end, count, days):
    runs = read(write(tmp_path, readings=readings(first_end, [1] * count))).runs
    assert [(day.day, run) for day, run in runs["settlement_day", "run"].rows()] == [(day, "SF") for day in days]


def test_days_that_are_given_are_run_once_each_after_all_input(tmp_path):
    folder = read(write(tmp_path), ["2025-01-16", "2025-01-14", "2025-01-16"])
    *_, last = folder.steps()
    assert last.frame["settlement_day", "run"].rows() == [(date(2025, 1, 16), "SF"), (date(2025, 1, 14), "SF")]


def test_readings_that_cover_no_whole_day_give_a_warning(tmp_path):
    assert "Give --day" in read(write(tmp_path)).summary.warnings[0]


def test_a_mistyped_year_does_not_start_thousands_of_runs(tmp_path):
    write(tmp_path, readings=[*readings("2025-01-15 00:30", [1]), f"{MPAN},2052-01-15T00:30Z,1"])
    with pytest.raises(InputError, match="Look for a wrong year"):
        read(tmp_path)


def test_blank_and_rounded_values_are_counted(tmp_path):
    written = ["1.9220001", "0.0005", "-0.0005", "0.0004999", "NaN", "", "1.5000"]
    folder = read(write(tmp_path, readings=readings("2025-01-15 00:30", written)))
    assert [wh for _, wh in messages(folder)[0]] == [1922, 1, -1, 0, 1500]
    assert (folder.summary.blank_kwh, folder.summary.rounded_kwh) == (2, 4)


@pytest.mark.parametrize(
    ("name", "lines", "warning"),
    [
        ("line_loss_factor.csv", ["a"], "If it holds line_loss_factors, name it line_loss_factors.csv"),
        ("Load Shapes.csv", ["a"], "If it holds load_shapes"),
        ("readings-2.csv", ["mpan,period_end,kwh,qualty"], '"qualty" was ignored. Is it a misspelling of quality?'),
        ("registrations-2.csv", [REGISTRATIONS[0], "1200000010001,2025-01-01,,,,,,,"], "wrong check digit"),
        ("system_prices.csv", ["settlement_day,period,gbp_per_mwh", "2025-03-30,47,1"], "which has only 46"),
    ],
)
def test_what_is_probably_a_mistake_is_a_warning(tmp_path, name, lines, warning):
    [told] = read(write(tmp_path, {name: lines}), ["2025-01-15"]).summary.warnings
    assert warning in told


def each_mpans_history(folder):
    """What each MPAN is sent, in order, with the number of runs before it."""
    histories, runs = {}, 0
    for step in folder.steps():
        runs += step.frame.height * (step.name == "calendar")
        for row in step.frame.iter_rows(named=True) if step.name in ("readings", "registrations") else ():
            histories.setdefault(row["mpan"], []).append((runs, row))
    return histories


def test_a_folder_larger_than_memory_gives_the_same_history(tmp_path, monkeypatch):
    case = CASES / "autumn" / "input"
    write(
        tmp_path,
        {name: (case / name).read_bytes() for name in ("registrations.csv", "calendar.csv")}
        | {"readings.csv": gzip.decompress((case / "readings.csv.gz").read_bytes())},
    )
    in_memory = each_mpans_history(read(tmp_path))
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 150_000)
    monkeypatch.setattr(read_ahead, "CHUNK_ROWS", 1)
    monkeypatch.setattr(spool, "HELD_BYTES", 1_000)
    monkeypatch.setattr(spool, "PORTION_BYTES", 60_000)
    assert each_mpans_history(read_folder(tmp_path, work_dir=tmp_path / "spool")) == in_memory
    assert (tmp_path / "spool").is_dir(), "nothing went to disk"


@pytest.mark.parametrize(("seed", "hashes_collide"), [(0, False), (0, True), (1, False), (2, False), (4, False)])
def test_messages_are_those_of_a_plain_grouping_of_the_rows(tmp_path, monkeypatch, seed, hashes_collide):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 1_500)
    monkeypatch.setattr(read_ahead, "CHUNK_ROWS", 1)
    monkeypatch.setattr(readings_file, "MOST_WAITING_ROWS", 70)
    if hashes_collide:
        monkeypatch.setattr(pl.DataFrame, "hash_rows", lambda cells: cells["sender"].hash())
    chance = random.Random(seed)
    rows = [
        (chance.choice([MPAN, OTHER_MPAN]), chance.choice(["S1", "S2"]), hour, chance.choice(["A", "A", "E"]), number)
        for number, hour in enumerate(sorted(chance.choices(range(24), k=80)) + chance.choices(range(24), k=40))
    ]
    rows.sort(key=lambda row: row[:seed])
    expected = {}
    for mpan, sender, hour, quality, wh in rows:
        expected.setdefault((mpan, sender), []).append((hour, quality, wh))
    lines = [f"{mpan},{sender},2025-01-15T{hour:02}:00Z,{quality},{wh},60" for mpan, sender, hour, quality, wh in rows]
    found = table(read(write(tmp_path, readings=["mpan,sender,period_end,quality,wh,minutes", *lines])), "readings")
    spans = found.explode("spans").unnest("spans").with_columns(place=pl.int_ranges(pl.col("wh").list.len()))
    copies = spans.explode("wh", "place").with_columns(hour=pl.col("first_end").dt.hour() + pl.col("place"))
    grouped = copies.partition_by("mpan", "sender", as_dict=True)
    assert found["mpan", "sender"].rows() == list(expected)
    for identity, written in expected.items():
        assert sorted(grouped[identity]["hour", "quality", "wh"].rows()) == sorted(written)


def test_rows_with_the_newest_first_wait_as_whole_spans(tmp_path, monkeypatch):
    waiting, add = [], spool.TurnSpool.add
    monkeypatch.setattr(spool.TurnSpool, "add", lambda *given: waiting.append(given[2]) or add(*given))
    periods = [*enumerate(ends("2025-01-15 00:30", 48))][::-1]
    lines = [f"{mpan},{end},{wh}" for mpan in (OTHER_MPAN, MPAN) for wh, end in periods]
    found = table(read(write(tmp_path, readings=["mpan,period_end,wh", *lines])), "readings")
    assert found.explode("spans").unnest("spans")["mpan", "wh"].rows() == [
        (OTHER_MPAN, [*range(48)]),
        (MPAN, [*range(48)]),
    ]
    assert [rows["periods"].to_list() for rows in waiting if "periods" in rows] == [[48, 48]]


def test_an_odd_row_in_a_large_file_keeps_its_place_and_costs_no_other(tmp_path):
    rows = [f"{MPAN},2025-01-15T00:30Z,1,S{number // 10}" for number in range(100_000)]
    rows[70_000:70_000] = [",,,"] * 50_000 + [f"{MPAN},2025-01-15T00:30Z"]
    write(tmp_path, readings=["mpan,period_end,kwh,sender", *rows])
    folder = read(tmp_path, ["2025-01-15"], skip_bad_rows=True)
    assert [str(row).split(":")[0] for row in folder.summary.skipped] == ["readings.csv, line 120002"]
    assert table(folder, "readings")["spans"].list.len().sum() == 100_000


@pytest.mark.parametrize("group_rows", [1, 7, 1_000])
@pytest.mark.parametrize("chunk_rows", [1, 1_000])
@pytest.mark.parametrize("stretched_rows", [2, 10, 1_000])
def test_parquet_is_the_same_however_its_rows_are_grouped(
    tmp_path, monkeypatch, group_rows, chunk_rows, stretched_rows
):
    """One MPAN's rows are adjacent and then two MPANs' are scattered, so that chunks of both kinds are joined."""
    monkeypatch.setattr(parquet, "CHUNK_ROWS", 10)
    monkeypatch.setattr(parquet, "STRETCHED_ROWS", stretched_rows)
    monkeypatch.setattr(read_ahead, "CHUNK_ROWS", chunk_rows)
    times = ends("2025-01-15 00:30", 48)
    keys = [(MPAN, end) for end in times[:20]] + [(mpan, end) for end in times[20:] for mpan in (MPAN, OTHER_MPAN)]
    rows = pl.DataFrame([(*key, str(wh)) for wh, key in enumerate(keys)], ["mpan", "period_end", "wh"], orient="row")
    write(tmp_path, {"readings/a.parquet": None})
    rows.write_parquet(tmp_path / "readings" / "a.parquet", row_group_size=group_rows)
    rows.clear().write_parquet(tmp_path / "readings" / "empty.parquet")
    spans = table(read(tmp_path), "readings").explode("spans").unnest("spans")
    assert spans["mpan", "wh"].rows() == [(MPAN, [*range(20), *range(20, 76, 2)]), (OTHER_MPAN, [*range(21, 76, 2)])]

    damaged = rows.with_columns(pl.col("wh").replace("64", "much"))
    damaged.write_parquet(tmp_path / "readings" / "a.parquet", row_group_size=group_rows)
    with pytest.raises(InputError, match=r"a\.parquet, row 65, .*much"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("senders", "expected"),
    [
        (pa.nulls(8), [None]),
        (pa.array(["AAAA"] * 4 + ["BBBB"] * 4).dictionary_encode(), ["AAAA", "BBBB"]),
        (pa.array([b"AAAA"] * 8), ["AAAA"]),
        (pa.array(["1400000001"] * 8, pa.json_()), ["1400000001"]),
    ],
    ids=["no type", "a dictionary", "bytes", "an extension type"],
)
def test_a_parquet_column_is_read_whatever_its_writer_called_its_type(tmp_path, senders, expected):
    write(tmp_path, {"readings.parquet": None})
    columns = {"mpan": [MPAN] * 8, "period_end": ends("2025-01-15 00:30", 8), "wh": range(8), "sender": senders}
    pyarrow.parquet.write_table(pa.table(columns), tmp_path / "readings.parquet", row_group_size=3)
    assert table(read(tmp_path), "readings")["sender"].to_list() == expected
