"""Faults that other settlement and metering software has shipped, each followed from a file to the volumes."""

import pytest

from tests.files.folders import MPAN, READINGS, Settled, load_shapes, readings, write

KWH, SHAPE = "0.001000", "0.000007"


def shapes(first_end, count=96):
    return load_shapes(first_end, [0.007] * count)


def test_the_long_day_has_50_periods_and_the_next_day_none_of_them(tmp_path):
    write(tmp_path, readings=readings("2023-10-28 23:30", [1] * 50), load_shapes=shapes("2023-10-30 00:30"))
    settled = Settled(tmp_path, "2023-10-29", "2023-10-30")
    assert settled.mwh("2023-10-29") == dict.fromkeys(range(1, 51), KWH)
    assert settled.defaulted("2023-10-29") == []
    assert settled.mwh("2023-10-30") == dict.fromkeys(range(1, 49), SHAPE)


def test_the_short_day_leaves_two_readings_of_its_utc_date_to_the_next(tmp_path):
    write(tmp_path, readings=readings("2025-03-30 00:30", range(1, 49)), load_shapes=shapes("2025-03-31 00:30"))
    settled = Settled(tmp_path, "2025-03-30", "2025-03-31")
    assert settled.mwh("2025-03-30") == {period: f"0.{period:03}000" for period in range(1, 47)}
    assert settled.defaulted("2025-03-30") == []
    assert settled.mwh("2025-03-31") == {1: "0.047000", 2: "0.048000"} | dict.fromkeys(range(3, 49), SHAPE)


def test_a_summer_day_starts_on_the_utc_date_before(tmp_path):
    of_30_june, of_1_july = [0.03] * 48, [0.01] * 48
    write(
        tmp_path,
        readings=readings("2025-07-01 00:30", range(1, 49)),
        load_shapes=load_shapes("2025-06-30 00:30", of_30_june + of_1_july),
    )
    settled = Settled(tmp_path, "2025-07-01")
    assert [settled.mwh("2025-07-01")[period] for period in (1, 2, 3, 48)] == ["0.000030", "0.000030", KWH, "0.046000"]
    assert settled.defaulted("2025-07-01") == [1, 2]


def imported(folder, mhhs, lines, *options):
    write(folder, {"export.txt": lines, "readings.csv": None}, load_shapes=shapes("2025-01-14 00:30"))
    assert mhhs("import", folder / "export.txt", "--out", folder / "readings.csv", *options).status == 0
    settled = Settled(folder, "2025-01-14", "2025-01-15")
    return [(day, period) for day in (14, 15) for period, mwh in settled.mwh(f"2025-01-{day}").items() if mwh != SHAPE]


@pytest.mark.parametrize(("stamps", "place"), [("end", (14, 48)), ("start", (15, 1))])
def test_midnight_ends_one_day_or_starts_the_next(tmp_path, mhhs, stamps, place):
    assert imported(tmp_path, mhhs, ["MPAN,Time,kWh", f"{MPAN},2025-01-15 00:00,1"], "--stamps", stamps) == [place]


def test_a_column_headed_24_00_is_period_48_of_its_own_day(tmp_path, mhhs):
    headings = ",".join(f"[{minute // 60:02}:{minute % 60:02}]" for minute in range(30, 1441, 30))
    lines = [f"MPAN,Date,{headings}", f"{MPAN},15/01/2025{',' * 48}1"]
    assert imported(tmp_path, mhhs, lines, "--unit", "kwh") == [(15, 48)]


def test_a_repeated_row_is_never_doubled_and_an_odd_time_never_snapped(tmp_path):
    rows = [READINGS[1], READINGS[1], f"{MPAN},2025-01-15T12:14:10Z,5"]
    write(tmp_path, readings=[READINGS[0], *rows], load_shapes=shapes("2025-01-15 00:30"))
    settled = Settled(tmp_path, "2025-01-15")
    assert settled.mwh("2025-01-15") == {1: KWH} | dict.fromkeys(range(2, 49), SHAPE)
    assert [(row["period_end"], row["code"]) for row in settled.rows("rejections.csv")] == [
        ("2025-01-15T00:30:00Z", "ECS1006"),
        ("2025-01-15T12:14:10Z", "ECS1005"),
    ]


def test_an_unpadded_id_in_a_d0265_is_the_registered_one(tmp_path):
    d0265 = ["ZHD||D0265001|R|LOND", "DIS|LOND", "LLF|1", "SDT|20250115", "SPL|1|1.077", "SPL|2|0.999", "ZPT|7|0"]
    write(tmp_path, {"llf.ptf": d0265}, readings=readings("2025-01-15 00:30", [1000] * 48))
    losses = Settled(tmp_path).mwh("2025-01-15", component="L")
    assert (losses[1], losses[2]) == ("0.077000", "-0.001000")


def test_a_dash_a_blank_and_null_are_defaulted_and_a_zero_is_not(tmp_path):
    written = ["-", "", "Null", "0", *[1] * 44]
    write(tmp_path, readings=readings("2025-01-15 00:30", written), load_shapes=shapes("2025-01-15 00:30"))
    settled = Settled(tmp_path, "2025-01-15")
    assert settled.defaulted("2025-01-15") == [1, 2, 3]
    assert settled.mwh("2025-01-15")[4] == "0.000000"


@pytest.mark.parametrize("received", [(17, 18), (18, 17)])
def test_the_value_sent_last_wins_in_whichever_order_it_is_loaded(tmp_path, received):
    sent = ["0,A,2025-01-16T01:00Z", "0.8,E2,2025-01-16T02:00Z"]
    rows = [
        f"{MPAN},2025-01-15T00:30Z,{cells},2025-01-{day}" for day, cells in sorted(zip(received, sent, strict=True))
    ]
    header = "mpan,period_end,kwh,quality,sent_at,received_at"
    write(tmp_path, readings=[header, *rows], load_shapes=shapes("2025-01-15 00:30"))
    volumes = Settled(tmp_path, "2025-01-15").rows("2025-01-15/SF-1/bm_unit_volumes.csv")
    first = [(row["mwh"], row["mpan_count"]) for row in volumes if (row["period"], row["component"]) == ("1", "C")]
    assert first == [("0.000800", "1")]
