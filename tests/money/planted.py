"""A market with differences planted in it. Elexon's REP-006 is worked out here, with none of the engine's code.

Each trial is a supplier with its own cell of homes. A meter that changes supplier goes to one that has no others.
"""

import base64
import json
import zlib
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import polars as pl

from mhhs.generator import consumption
from mhhs.generator.meters import Meters
from mhhs.generator.portfolio import Portfolio
from mhhs.rules.classes import illustrative_classes

DAY, PERIODS = date(2025, 1, 15), 48
GROUPS = {"_A": "EELC", "_B": "EMEB", "_C": "LOND", "_D": "MANW", "_E": "MIDE"}
KINDS = ("lacks", "defaulted", "earlier revision", "another supplier", "another class", "another loss factor")
UNKNOWN = "values that we never had"
REVISED_SHARE = 0.1
LOSSES_PER_MILLE = (101, 93, 84, 71, 58, 43, 27, 12)

_ENDS = [datetime(2025, 1, 15, tzinfo=UTC) + timedelta(minutes=30 * n) for n in range(1, PERIODS + 1)]
_CLASS_IDS = {name: number for number, name in enumerate(illustrative_classes()["ccc_id"], 100)}


@dataclass
class Score:
    trials: int = 0
    named: int = 0
    """Trials in which every planted meter, and no other, was said to explain it exactly."""
    wrong: int = 0
    """Trials in which a meter that was not planted was said to explain it exactly."""
    missed: list = field(default_factory=list)


class Planted:
    def __init__(self, wh: np.ndarray, cells: int, seed: int) -> None:
        self.draw, self.wh, self.cells = np.random.default_rng(seed), wh, cells
        self.cell = np.arange(len(wh)) % cells
        self.mpans = 1_200_000_000_000 + 10 * np.arange(len(wh))
        self.shape = wh.mean(axis=0).astype(np.int64)
        self.llf = self.draw.integers(0, len(LOSSES_PER_MILLE), len(wh))
        self.per_mille = (np.outer(LOSSES_PER_MILLE, 0.6 + 0.4 * self.shape / self.shape.max())).astype(np.int64)
        self.revised = np.flatnonzero(self.draw.random(len(wh)) < REVISED_SHARE)
        first = self.draw.integers(0, PERIODS - 6, len(self.revised))[:, None]
        changed = (first < PERIODS // 2) | ((np.arange(PERIODS) >= first) & (np.arange(PERIODS) < first + 6))
        self.earlier = np.where(changed, wh[self.draw.integers(0, len(wh), len(self.revised))], wh[self.revised])

    def write_ours(self, folder: Path, *, same_ids: bool) -> None:
        def readings(meters, wh, sent_at):
            ends = pl.Series(_ENDS).gather(np.tile(np.arange(PERIODS), len(meters)))
            return pl.DataFrame(
                {
                    "mpan": np.repeat(self.mpans[meters], PERIODS),
                    "period_end": ends,
                    "wh": wh.ravel(),
                    "sent_at": sent_at,
                }
            )

        folder.mkdir(parents=True)
        items = {"market_segment": "S", "connection_type": "W"}
        groups, suppliers = zip(*map(self.owner, self.cell.tolist()), strict=True)
        tables = {
            "registrations": pl.DataFrame(
                {"mpan": self.mpans, "effective_from": date(2024, 1, 1), "supplier": suppliers, "gsp_group": groups}
                | {**items, "direction": "I", "domestic": "T", "status": "E", "llf_id": self.llf + 1}
            ),
            "readings-1": readings(self.revised, self.earlier, _ENDS[-1]),
            "readings-2": readings(np.arange(len(self.wh)), self.wh, _ENDS[-1] + timedelta(1)),
            "load_shapes": pl.DataFrame({**items, "quantity": "AI", "period_end": _ENDS, "wh": self.shape}),
            "line_loss_factors": pl.DataFrame(
                {
                    "distributor": host,
                    "llf_id": llf + 1,
                    "settlement_day": DAY,
                    "period": index + 1,
                    "factor": f"1.{loss:03}",
                }
                for host in GROUPS.values()
                for (llf, index), loss in np.ndenumerate(self.per_mille)
            ),
        }
        if same_ids:
            tables["consumption_classes"] = illustrative_classes().with_columns(
                pl.col("ccc_id").replace_strict(_CLASS_IDS)
            )
        for name, rows in tables.items():
            rows.write_parquet(folder / f"{name}.parquet")

    @staticmethod
    def owner(cell: int, letter: str = "S") -> tuple[str, str]:
        return list(GROUPS)[cell % len(GROUPS)], f"{letter}{cell:03}"

    def plant(self, path: Path, counts: tuple[int, ...], kinds=KINDS) -> dict[int, dict[str, str]]:
        """Writes the reports, and returns each cell's planted MPANs with their kinds. Each used some energy."""
        truth, classes = {}, defaultdict(lambda: np.zeros((3, PERIODS), np.int64))
        in_use = self.wh.any(axis=1)
        differs = self.revised[(self.earlier != self.wh[self.revised]).any(axis=1)]

        def add(owner, kind, wh, llf, sign=1):
            classes[*owner, kind] += sign * np.array(
                [wh.sum(axis=0), (wh * self.per_mille[llf]).sum(axis=0), np.full(PERIODS, len(wh))]
            )

        for cell in range(self.cells):
            owner, own, truth[cell] = self.owner(cell), np.flatnonzero(self.cell == cell), {}
            add(owner, "W-ACT", self.wh[own], self.llf[own])
            for kind in self.draw.choice(kinds, self.draw.choice(counts)):
                pool = np.intersect1d(own, differs) if kind == "earlier revision" else own[in_use[own]]
                meter = self.draw.choice(
                    [it for it in self.draw.choice(pool, 20) if str(self.mpans[it]) not in truth[cell]]
                )
                truth[cell][str(self.mpans[meter])] = kind
                wh, llf = self.wh[[meter]], self.llf[[meter]]
                add(owner, "W-ACT", wh, llf, -1)
                if kind == "defaulted":
                    add(owner, "W-EST", self.shape[None], llf)
                elif kind == "earlier revision":
                    add(owner, "W-ACT", self.earlier[self.revised == meter], llf)
                elif kind == "another supplier":
                    add(self.owner(cell, "T"), "W-ACT", wh, llf)
                elif kind == "another class":
                    add(owner, "L-ACT", wh, llf)
                elif kind == "another loss factor":
                    add(
                        owner, "W-ACT", wh, (llf + self.draw.integers(1, len(LOSSES_PER_MILLE))) % len(LOSSES_PER_MILLE)
                    )
                elif kind == UNKNOWN:
                    some = np.arange(PERIODS) < self.draw.choice([1, 2, 6, PERIODS])
                    add(owner, "W-ACT", wh + self.draw.permutation(some) * self.draw.integers(1, 400, PERIODS), llf)
        path.write_text(json.dumps([_rep_006(*key, own) for key, own in _by_owner(classes).items()]))
        return truth


def score(truth: dict[int, dict[str, str]], suspects: pl.DataFrame, total: Score) -> Score:
    exact = suspects.filter(verdict="explains it exactly")
    for cell, planted in truth.items():
        named = set(exact.filter(pl.col("supplier").str.slice(1) == f"{cell:03}")["mpan"])
        total.trials += 1
        total.named += named == planted.keys()
        total.wrong += bool(named - planted.keys())
        total.missed += [sorted(planted.values())] * (named != planted.keys())
    return total


def _by_owner(classes: dict) -> dict:
    owners = defaultdict(dict)
    for (group, supplier, kind), figures in classes.items():
        owners[group, supplier][kind] = figures
    return owners


def _rep_006(group: str, supplier: str, classes: dict[str, np.ndarray]) -> dict:
    blocks = []
    for kind, (wh, per_mille, count) in classes.items():
        for component, suffix, values in (("C", "", wh), ("L", "Losses", (per_mille + 500) // 1000)):
            described = {
                "connectionTypeIndicator": kind[0],
                "measurementQuantityID": "AI",
                "marketSegmentIndicator": "S",
                "consumptionComponentClassID": _CLASS_IDS[f"X-S-AI-{kind}-{component}"],
                "consumptionComponentIndicator": component,
            }
            item = f"uncorrectedBMUnitPeriodLevelConsumption{suffix}"
            periods = [
                {"settlementPeriod": index + 1, "MSIDCount": int(count[index]), item: f"{Decimal(value).scaleb(-6):f}"}
                for index, value in enumerate(values.tolist())
            ]
            blocks.append({"R003": described, "REP006-R033": periods})
    unit = {"R032": {"BMUnitID": f"2_{group}{supplier}000"}, "REP006-R003": blocks}
    report = {
        "R013": {"GSPGroupID": group},
        "R002": {"settlementDate": str(DAY), "settlementCode": "SF", "runNumber": 4711},
        "REP006-R015": [{"R015": {"supplierMPID": supplier}, "REP006-R032": [unit]}],
    }
    return payload("REP-006", report)


def payload(interface: str, report: dict, **common) -> dict:
    packed = base64.b64encode(zlib.compress(json.dumps(report).encode())).decode()
    return {
        "payload": {
            "CommonBlock": {"S0": {"interfaceID": interface}, **common},
            "CustomBlock": {"P03": {"compressedReport": packed}},
        }
    }


def made_up_profiles(meters: int, seed: int) -> np.ndarray:
    portfolio = Portfolio(2 * meters, DAY, seed=seed)
    everyone = Meters(portfolio, np.arange(2 * meters))
    return consumption.used_wh(everyone.where((everyone.site == 0) & everyone.energised), portfolio.last_day)[
        :meters
    ].astype(np.int64)


def london_profiles(shared: Path, meters: int, seed: int) -> np.ndarray:
    """Each whole day of each real home. To make up the number, copies are scaled by 0.5 to 2 and shifted a little."""
    files = (shared / "cases/london/input").glob("readings-*.csv.gz")
    rows = pl.concat(pl.read_csv(file, infer_schema=False) for file in sorted(files)).unique(
        ["mpan", "period_end"], maintain_order=True
    )
    rows = rows.select(
        "mpan",
        end=pl.col("period_end").str.to_datetime(time_zone="UTC"),
        wh=(pl.col("kwh").cast(pl.Float64, strict=False) * 1000).round(),
    )
    local_day = (pl.col("end") - timedelta(minutes=1)).dt.convert_time_zone("Europe/London").dt.date()
    days = (
        rows.drop_nulls().drop_nans("wh").sort("mpan", "end").group_by("mpan", local_day, maintain_order=True).agg("wh")
    )
    real = np.array(days.filter(pl.col("wh").list.len() >= PERIODS)["wh"].list.head(PERIODS).to_list())
    draw, copies = np.random.default_rng(seed), max(0, meters - len(real))
    shifted = (np.arange(PERIODS) + draw.integers(-2, 3, copies)[:, None]) % PERIODS
    scaled = np.take_along_axis(real[draw.integers(0, len(real), copies)], shifted, axis=1) * draw.uniform(
        0.5, 2, (copies, 1)
    )
    return draw.permutation(np.concatenate([real, scaled.round()]))[:meters].astype(np.int64)
