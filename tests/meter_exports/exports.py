"""Small meter exports, and what they convert to."""

from datetime import UTC, datetime, timedelta

from mhhs.formats.meter_exports import ImportOptions, convert

MPAN = "1200000010000"


def imported(folder, lines, **options):
    path = folder / "export.csv"
    path.write_text("\n".join(lines) + "\n")
    return convert(path, ImportOptions(**options))


def values(result):
    """(UTC end, kWh) of each reading."""
    return [(f"{end:%Y-%m-%d %H:%M}", float(kwh)) for end, kwh in result.readings["period_end", "kwh"].iter_rows()]


def half_hours(first_end, kwh):
    first = datetime.fromisoformat(first_end).replace(tzinfo=UTC)
    return [(f"{first + timedelta(minutes=30 * index):%Y-%m-%d %H:%M}", value) for index, value in enumerate(kwh)]


def stamped(day, times):
    """A row for each time of a day, with the values 1, 2, 3 and so on."""
    return ["MPAN,Timestamp,kWh", *(f"{MPAN},{day} {time},{at}" for at, time in enumerate(times.split(), start=1))]


def numbered(count, label="kWh_"):
    return [f"{label}{number}" for number in range(1, count + 1)]


def clock_times(first_minute):
    return [f"[{minute // 60:02}:{minute % 60:02}]" for minute in range(first_minute, first_minute + 1440, 30)]


def day_row(day, headings, cells):
    cells = [*map(str, cells), *[""] * (len(headings) - len(cells))]
    return [",".join(["MPAN", "Date", *headings]), ",".join([MPAN, day, *cells])]
