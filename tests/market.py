"""A small market to build by hand. Things happen in the order of the calls, and the real processors settle them."""

import csv
from collections import defaultdict
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import polars as pl

from mhhs.formats.catalogue import OUTPUT_FILES, frame_schema
from mhhs.formats.output.tables import flat_table
from mhhs.rules.classes import illustrative_classes
from mhhs.settling import PlayOptions, playing

DAY = date(2025, 1, 15)
HOME = {"supplier": "ALFA", "data_service": "DS1", "gsp_group": "_C", "market_segment": "S", "connection_type": "W"}
HOME |= {"direction": "I", "domestic": "T", "status": "E", "llf_id": "001", "duos_tariff": "T1"}
ACTUAL, ESTIMATED = "X-S-AI-W-ACT", "X-S-AI-W-EST"
"""A home's illustrative classes, before -C or -L."""


def ends(day: date = DAY, minutes: int = 30) -> list[datetime]:
    """The UTC end of each period of a settlement day."""
    midnights = (datetime(*d.timetuple()[:3], tzinfo=ZoneInfo("Europe/London")) for d in (day, day + timedelta(1)))
    start, end = (midnight.astimezone(UTC) for midnight in midnights)
    return [start + timedelta(minutes=minutes * n) for n in range(1, (end - start) // timedelta(minutes=minutes) + 1)]


class Market:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.tables = defaultdict(list, readings=[])
        self._clock = datetime(2026, 6, 1, tzinfo=UTC)
        self._meters = 0

    def meter(self, kwh=None, since="2024-01-01", **items) -> str:
        """Register a home, unless the items say otherwise. With `kwh`, it sends that for every period of the day."""
        self._meters += 1
        mpan = f"12{self._meters:011}"
        self.change(mpan, since, **HOME | items)
        if kwh is not None:
            self.send(mpan, kwh)
        return mpan

    def change(self, mpan, effective_from, **items) -> None:
        self.add("registrations", mpan=mpan, effective_from=effective_from, received_at=self._later(), **items)

    def send(self, mpan, kwh, day=DAY, periods=None, minutes=30, **columns) -> None:
        """One message, with the same value for these periods of the day, or for all."""
        wanted = [end for number, end in enumerate(ends(day, minutes), 1) if periods is None or number in periods]
        self.send_rows(mpan, [{"period_end": end, "kwh": kwh, "minutes": minutes} for end in wanted], **columns)

    def send_rows(self, mpan, rows, **columns) -> None:
        now = self._later()
        self.tables["readings"] += [{"mpan": mpan, "sent_at": now, "received_at": now} | columns | row for row in rows]

    def shape(self, kwh, day=DAY, periods=None, **category) -> None:
        category = {"market_segment": "S", "connection_type": "W", "quantity": "AI"} | category
        for number, end in enumerate(ends(day), 1):
            if periods is None or number in periods:
                self.add("load_shapes", **category, period_end=end, kwh=kwh)

    def loss_factor(self, factor, llf_id="001", day=DAY, distributor="LOND") -> None:
        for period in range(1, len(ends(day)) + 1):
            row = {"settlement_day": day, "period": period, "factor": factor}
            self.add("line_loss_factors", distributor=distributor, llf_id=llf_id, **row)

    def each_period(self, table, day=DAY, periods=None, **row) -> None:
        for period in periods or range(1, len(ends(day)) + 1):
            self.add(table, settlement_day=day, period=period, **row)

    def classes(self, weight="1", first_id=100, **weights) -> None:
        """The illustrative classes with numbers for ids. A weight may be given for some, such as `ACT_C="0"`."""
        for number, row in enumerate(illustrative_classes().to_dicts(), first_id):
            own = (it for kind, it in weights.items() if kind.replace("_", "-") in row["ccc_id"])
            self.add("consumption_classes", **row | {"ccc_id": number, "scaling_weight": next(own, weight)})

    def add(self, table, **row) -> None:
        self.tables[table].append(row)

    def run(self, run="SF", day=DAY) -> None:
        self.add("calendar", settlement_day=day, run=run, run_at=self._later())

    def written(self) -> Path:
        """The folder. If no run was asked for, it has an SF run of the day."""
        if not self.tables["calendar"]:
            self.run()
        self.folder.mkdir(exist_ok=True)
        for name, rows in self.tables.items():
            with (self.folder / f"{name}.csv").open("w", newline="") as file:
                columns = dict.fromkeys(column for row in rows for column in row) or ("mpan", "period_end", "kwh")
                writer = csv.DictWriter(file, list(columns))
                writer.writeheader()
                writer.writerows(rows)
        return self.folder

    def settle(self, **options) -> "Outcome":
        with self.played(**options) as (outcome, _):
            return outcome

    @contextmanager
    def played(self, **options):
        """The outcome, and the source to put questions to."""
        with playing(self.written(), PlayOptions(**options)) as history:
            yield Outcome(list(history.outputs())), history.processors.source()

    def _later(self) -> datetime:
        self._clock += timedelta(minutes=1)
        return self._clock


class Outcome:
    """Unless a run is named, like `SF-1`, the last one is meant."""

    def __init__(self, outputs) -> None:
        self._outputs = outputs
        self.manifests = self._messages("manifests").to_dicts()
        self.status = self.manifests[-1]["status"]

    def rows(self, table, *columns, run=None, **wanted) -> list:
        """These columns of an output file, where it has the wanted values. Figures are text, as in the file."""
        messages = self._messages(OUTPUT_FILES[table].topic)
        if table == "dce_assessments":
            messages = messages.unique("event_id", keep="last")
        if "run" in messages:
            manifest = [m for m in self.manifests if run in (None, f"{m['run']}-{m['number']}")][-1]
            messages = messages.filter(**{name: manifest[name] for name in ("settlement_day", "run", "number")})
        rows = flat_table(table, messages).filter(True, **wanted).select(columns)
        rows = rows.with_columns(pl.col(pl.Decimal).cast(pl.String))
        return rows.to_series().to_list() if len(columns) == 1 else rows.rows()

    def kwh(self, period=1, component="C", **wanted) -> Decimal:
        found = self.rows("bm_unit_volumes", "mwh", period=period, component=component, **wanted)
        return 1000 * sum(map(Decimal, found), Decimal(0))

    def codes(self) -> list[tuple[str, str]]:
        """The time and the code of each rejection."""
        return [(f"{end:%H:%M}", code) for end, code in self.rows("rejections", "period_end", "code")]

    def findings(self, kind) -> list[tuple[str, str | None]]:
        return self.rows("findings", "subject", "mwh", kind=kind)

    def _messages(self, topic) -> pl.DataFrame:
        return pl.concat([frame_schema(topic).to_frame(), *(rows for name, rows in self._outputs if name == topic)])
