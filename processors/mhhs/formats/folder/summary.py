"""What reading a folder found: counts, warnings, and whatever could not be read."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice

from mhhs.errors import InputError
from mhhs.formats.wording import counted

MOST_LISTED = 100_000
"""Bad rows beyond this are counted, and not kept."""

ENOUGH_BAD_ROWS = 1_000
"""Unless rows are being skipped, reading stops here, so that a wrong file is refused quickly."""

_SHOWN_IN_ERROR = 20
_SHOWN_IN_NOTES = 200


@dataclass(frozen=True)
class BadRow:
    file: str
    place: str
    """Such as `line 412`."""
    column: str | None
    cause: str

    def __str__(self) -> str:
        return f"{', '.join(filter(None, (self.file, self.place, self.column)))}: {self.cause}"


@dataclass
class Summary:
    rows: Counter[str] = field(default_factory=Counter)
    """The usable rows of each table. For readings, the periods."""
    blank_kwh: int = 0
    rounded_kwh: int = 0
    warnings: list[str] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    """Faults of a whole file or of the folder, which skipping rows cannot get round."""
    unusable_schedules: list[str] = field(default_factory=list)
    """They stop charges from being worked out, but not a settlement."""
    skipped: list[BadRow] = field(default_factory=list)
    """An entry for each unreadable cell or row."""
    skipped_rows: int = 0

    def warn(self, *texts: str) -> None:
        self.warnings += [text for text in dict.fromkeys(texts) if text not in self.warnings]

    def skip(self, problems: Iterable[BadRow], rows: int) -> None:
        self.skipped_rows += rows
        self.skipped += islice(problems, MOST_LISTED - len(self.skipped))

    def has_enough_bad_rows(self, skip_bad_rows: bool) -> bool:
        return self.skipped_rows >= ENOUGH_BAD_ROWS and not skip_bad_rows

    @contextmanager
    def recording_refusal(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.refusals.append(str(error))

    def remarks(self) -> Iterator[str]:
        """On the input that could be used."""
        if self.blank_kwh:
            yield f"{counted(self.blank_kwh, 'row')} had a blank kWh, which is no reading."
        if self.rounded_kwh:
            yield f"{counted(self.rounded_kwh, 'value')} rounded to the watt-hour (kWh to 3 decimals)."
        yield from (f"Warning: {warning}" for warning in self.warnings)

    def notes(self) -> list[str]:
        """All that the user should be told after a settlement."""
        notes = list(self.remarks())
        if self.skipped_rows:
            notes.append(f"Skipped {counted(self.skipped_rows, 'row')} that could not be read.")
            notes += [f"Skipped {problem}" for problem in self.skipped[:_SHOWN_IN_NOTES]]
            if len(self.skipped) > _SHOWN_IN_NOTES:
                notes.append("mhhs check lists the other skipped rows.")
        return notes

    def raise_if_unusable(self, skip_bad_rows: bool) -> None:
        bad_rows = [] if skip_bad_rows else self.skipped
        lines = self.refusals + [str(problem) for problem in bad_rows[:_SHOWN_IN_ERROR]]
        if self.refusals:
            lines += [f"Warning: {warning}" for warning in self.warnings]
        if len(bad_rows) > _SHOWN_IN_ERROR:
            lines.append("There are more. mhhs check lists them all.")
        if bad_rows:
            lines.append("Mend the input, or give --skip-bad-rows to go on without such rows.")
        if lines:
            raise InputError("\n".join(lines))
