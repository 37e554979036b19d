import pytest

from mhhs.errors import InputError
from mhhs.formats.folder import read_mpans, read_volumes
from mhhs.formats.tables import TableOptions
from tests.files.folders import MPAN, OTHER_MPAN


def saved(folder, *lines):
    (folder / "theirs.csv").write_text("\n".join(lines))
    return folder / "theirs.csv"


def test_volumes_are_read_in_any_unit_under_other_headings(tmp_path):
    path = saved(tmp_path, "BM Unit ID;CCC;Settlement Period;Volume (kWh);Note", "2__calfa000;100;1;-1,5;x")
    assert read_volumes(path, TableOptions()).rows() == [("2__CALFA000", "100", None, 1, -1500)]


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ("U,100,2025-01-15,1,2", "U, class 100, period 1 more than once"),
        ("U,100,2025-01-16,2,2", "has 2 settlement days"),
        ("U,100,2025-01-15,2,", "theirs.csv, line 3, mwh: is blank"),
    ],
)
def test_volumes_that_are_not_those_of_one_run_are_refused(tmp_path, second, cause):
    path = saved(tmp_path, "bm_unit,ccc_id,settlement_day,period,mwh", "U,100,2025-01-15,1,1", second)
    with pytest.raises(InputError, match=cause):
        read_volumes(path, TableOptions())


@pytest.mark.parametrize(
    "lines", [(MPAN, "", "12 0000 0010 376", MPAN), ("site,MPAN Core", f"a,{MPAN}", f"b,{OTHER_MPAN}")]
)
def test_mpans_come_from_a_list_or_a_table(tmp_path, lines):
    assert read_mpans(saved(tmp_path, *lines)) == [MPAN, OTHER_MPAN]


def test_a_list_of_mpans_names_its_bad_line(tmp_path):
    with pytest.raises(InputError, match='line 2, mpan: "12" is not 13 digits'):
        read_mpans(saved(tmp_path, MPAN, "12"))
