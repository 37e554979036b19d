from datetime import UTC, date, datetime

import polars as pl
import pytest

from mhhs.formats.validation import MOST_PERIODS_IN_MESSAGE, normalised

MPAN = "1200000000020"
NOON = datetime(2025, 1, 15, 12, tzinfo=UTC)
SPAN = {"first_end": NOON, "minutes": 30, "quality": "A", "wh": [1, 2]}


def causes(name, /, **columns):
    return [(column, cause) for _, column, cause in normalised(name, pl.DataFrame(columns))[1].rows()]


def test_codes_are_tidied_and_an_empty_item_stays_empty():
    written = pl.DataFrame({"gsp_group": [" c", "", None], "llf_id": ["1e1", "", "7"], "duos_tariff": ["a1", "", "01"]})
    rows, problems = normalised("registrations", written)
    assert rows.rows() == [("_C", "1E1", "a1"), ("", "", ""), (None, "007", "01")]
    assert problems.is_empty()


def test_only_usable_rows_are_kept_with_the_callers_tags():
    rows, problems = normalised("storage_register", pl.DataFrame({"mpan": ["1.2E+12", MPAN, None], "tag": [7, 8, 9]}))
    assert rows.rows() == [(MPAN, 8)]
    assert problems.rows() == [
        (0, "mpan", '"1.2E+12" is not 13 digits. A spreadsheet has shortened it; export that column as text.'),
        (2, "mpan", "is blank, and is needed."),
    ]


@pytest.mark.parametrize(
    ("written", "tidy"), [("+1.5", "1.5"), (".5", "0.5"), ("1.", "1"), ("1.07700000000", "1.077000000")]
)
def test_a_decimal_is_written_plainly(written, tidy):
    assert normalised("line_loss_factors", pl.DataFrame({"factor": [written]}))[0].item() == tidy


@pytest.mark.parametrize(
    ("factor", "cause"),
    [
        ("100", "below 100"),
        ("1.0000000001", "9 decimals"),
        ("-1", "negative"),
        ("NaN", "not a decimal"),
        ("1e3", "not a"),
    ],
)
def test_a_factor_out_of_bounds_is_a_problem(factor, cause):
    [(_, found)] = causes("line_loss_factors", factor=[factor])
    assert cause in found


@pytest.mark.parametrize(
    ("name", "column", "usable", "unusable"),
    [
        ("line_loss_factors", "period", [1, 300], [0, 301]),
        ("load_shapes", "wh", [0, 10**11], [-1, 10**11 + 1]),
        ("calendar", "settlement_day", [date(1990, 1, 1), date(2099, 12, 31)], [date(1989, 12, 31), date(2100, 1, 1)]),
        (
            "registrations",
            "effective_from",
            [datetime(*day, tzinfo=UTC) for day in ((1900, 1, 1), (1970, 1, 1), (1970, 3, 1), (2199, 12, 31))],
            [datetime(*day, tzinfo=UTC) for day in ((1899, 12, 31), (1970, 2, 28), (2200, 1, 1))],
        ),
    ],
)
def test_a_value_out_of_range_is_found_alone_or_between_usable_ones(name, column, usable, unusable):
    for values in (usable, usable[-2:]):
        assert causes(name, **{column: values}) == []
    for value in unusable:
        for others in ([], usable, usable[-2:]):
            assert len(causes(name, **{column: [*others[:1], value, *others[1:]]})) == 1


def test_an_end_before_its_start_is_a_problem():
    assert causes("demand_control", start=[NOON], end=[NOON.replace(hour=11)]) == [
        ("end", '"2025-01-15T11:00:00Z" is before start, which is "2025-01-15T12:00:00Z".')
    ]
    assert not causes("bm_units", from_day=[date(2025, 1, 1)], to_day=[date(9999, 12, 31)])


def test_parameters_are_held_to_their_limits():
    found = causes("parameters", name=["Period Minutes", "period_minutes", "max_kwh"], value=["15", "7", "100000001"])
    assert [cause for _, cause in found] == [
        '"7" is not one of 5, 10, 15, 20, 30, 60.',
        '"100000001" is above 100,000,000.',
    ]


def test_what_the_rules_reject_is_not_a_problem():
    odd = SPAN | {"minutes": 7, "quality": "zz", "wh": [-5]}
    rows, problems = normalised("readings", pl.DataFrame({"quantity": ["ri", ""], "spans": [[odd], []]}))
    assert rows.rows() == [("RI", [odd | {"quality": "ZZ"}]), (None, [])]
    assert problems.is_empty()


@pytest.mark.parametrize(
    "fault",
    [
        {"minutes": 0},
        {"first_end": NOON.replace(year=1970)},
        {"first_end": NOON.replace(year=2099), "minutes": 1440, "wh": [0] * 400},
        {"minutes": 1, "wh": [0] * MOST_PERIODS_IN_MESSAGE},
    ],
)
def test_a_bad_span_spoils_only_its_own_message(fault):
    rows, problems = normalised("readings", pl.DataFrame({"spans": [[], [SPAN, SPAN], [SPAN, SPAN | fault]]}))
    assert (rows.height, problems["row"].to_list()) == (2, [2])


def test_a_bad_window_spoils_its_part_of_a_notice():
    window = {"mpan": MPAN, "start": NOON, "end": NOON}
    assert [column for column, _ in causes("disconnections", rows=[[window], [window | {"mpan": "12"}]])] == ["mpan"]
