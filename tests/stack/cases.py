import csv
from collections import Counter
from pathlib import Path

CASES = Path(__file__).resolve().parents[1] / "cases"


def assert_settled_as_expected(case: Path, out: Path) -> None:
    expected = sorted((case / "expected").rglob("*.csv"))
    assert expected
    for file in expected:
        columns = file.read_text().partition("\n")[0].split(",")
        assert _rows(out / file.relative_to(case / "expected"), columns) == _rows(file, columns), file


def _rows(file: Path, columns: list[str]) -> Counter:
    with file.open(newline="") as text:
        return Counter(tuple(row[column] for column in columns) for row in csv.DictReader(text))
