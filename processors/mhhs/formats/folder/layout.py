"""The columns of each table, and the headings that they may have."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache

from mhhs.formats.folder.summary import some
from mhhs.formats.tables import Table
from mhhs.formats.tables.table import heading_key, quoted

# A column that may be absent or blank ends in a question mark.
_COLUMNS = {
    "parameters": "name value from_day?",
    "consumption_classes": "ccc_id component market_segment quantity connection_type qualities scaling_weight "
    "from_day? to_day?",
    "load_shapes": "market_segment connection_type quantity gsp_group? domestic? period_end kwh shape_flag?",
    "line_loss_factors": "distributor llf_id settlement_day period factor",
    "bm_units": "bm_unit supplier gsp_group kind from_day? to_day?",
    "additional_bm_units": "mpan bm_unit from_day? to_day?",
    "storage_register": "mpan from_day? to_day?",
    "demand_control": "event_id stage kind start end? mw",
    "system_prices": "settlement_day period gbp_per_mwh",
    "reference_days": "event_id settlement_day reference_day",
    "non_bm_stor": "event_id mpan settlement_day period mwh notified_at?",
    "correction_factors": "gsp_group settlement_day period import_factor export_factor",
    "participants": "dip_id mpid role?",
    "tariff_loss_factors": "distributor duos_tariff llf_id",
    "disconnections": "event_id mpan start end notified_at?",
    "calendar": "settlement_day run run_at",
    "registrations": "mpan effective_from supplier? data_service? gsp_group? distributor? market_segment? "
    "connection_type? direction? domestic? status? llf_id? duos_tariff? received_at? dispute_id?",
    "readings": "mpan period_end kwh quality? quantity? minutes? sender? sent_at? received_at? event? dispute_id?",
}
TABLES = tuple(_COLUMNS)

# Files that commands are given by name, and that are no part of a folder.
_COLUMNS |= {"volumes": "bm_unit ccc_id component? settlement_day? period mwh", "mpans": "mpan"}

FACTORS = ("factor", "import_factor", "export_factor", "scaling_weight")
DECIMALS = (*FACTORS, "value", "mw", "gbp_per_mwh")
ENERGY_COLUMNS = ("kwh", "mwh")
_ENERGY_HEADINGS = re.compile(r"(?:energy|consumption|value|volume|reading|usage)?([km]?wh)(?:hh|perhalfhour)?")

_TELLING_HEADINGS = re.compile(
    "unit|uom|direction|flow|import|export|channel|register|measure|type|status|estimat|actual|quality|flag|missing"
    "|interval|multiplier|kw|mw|kva"
)
"""Of a column that may change what a reading means."""

# None of these leaves a unit, or start or end, in doubt.
_SYNONYMS = {
    "mpan": "mpancore coreid msid meterpoint meterpointid meteringsystemid mpanid mpr",
    "period_end": "periodending periodendtime periodenddatetime intervalend intervalending endtime enddatetime end "
    "settlementperiodenddatetime settlementperiodend halfhourending",
    "quality": "qualityflag qualityindicator flag",
    "qualities": "qualityflags qualityindicators flags",
    "quantity": "measurementquantity measurementquantityid mq",
    "minutes": "duration durationminutes periodminutes settlementperiodduration",
    "sender": "senderid senderdipid",
    "sent_at": "sent senttime sendertimestamp",
    "received_at": "received receivedtime",
    "dispute_id": "dispute",
    "effective_from": "effectivefromdate effectivedate efd validfrom",
    "supplier": "supplierid suppliermpid",
    "data_service": "dataserviceid",
    "gsp_group": "gsp gspgroupid",
    "distributor": "distributorid distributormpid dno ldso",
    "market_segment": "segment marketsegmentindicator",
    "connection_type": "connectiontypeindicator",
    "direction": "energydirection importexport",
    "domestic": "domesticpremiseindicator domesticindicator",
    "status": "energisationstatus energizationstatus",
    "llf_id": "llfc llfcid llfclass linelossfactorid linelossfactorclass",
    "duos_tariff": "duostariffid tariff tariffid",
    "settlement_day": "settlementdate date day",
    "period": "settlementperiod sp",
    "shape_flag": "defaultloadshapeflag",
    "run": "runtype",
    "from_day": "fromdate from effectivefrom effectivefromdate validfrom startdate",
    "to_day": "todate to effectiveto effectivetodate validto enddate",
    "factor": "linelossfactor lossfactor llf",
    "bm_unit": "bmu bmuid bmunitid",
    "ccc_id": "ccc consumptioncomponentclass",
    "scaling_weight": "weight",
    "event_id": "event",
    "start": "starttime",
    "end": "endtime",
    "gbp_per_mwh": "price systemprice gbpmwh",
    "reference_day": "referencedate",
}


@dataclass(frozen=True)
class HeaderLayout:
    positions: Mapping[str, int]
    """Where each column that the file has is in its header."""
    energy_unit: str


def columns(name: str) -> list[str]:
    return _COLUMNS[name].replace("?", "").split()


def required_columns(name: str) -> list[str]:
    return [column for column in _COLUMNS[name].split() if not column.endswith("?")]


def known_columns(name: str, header: Sequence[str]) -> int:
    return len({column for heading in header for column in _meanings(name, heading[:100])})


@lru_cache(maxsize=4096)
def _meanings(name: str, heading: str) -> list[str]:
    key = heading_key(heading)
    return [column for column in columns(name) if _means(key, column)]


def layout(name: str, table: Table) -> HeaderLayout:
    keys = [heading_key(heading) for heading in table.header]
    positions = {}
    for column in columns(name):
        found = [at for at, key in enumerate(keys) if key == heading_key(column)]
        found = found or [at for at, key in enumerate(keys) if _means(key, column)]
        if len(found) > 1:
            headings = " and ".join(quoted(table.header[at]) for at in found[:3])
            raise table.refusal(f"the columns {headings} each mean {column}. Remove or rename one.")
        if found:
            positions[column] = found[0]
    unknown = [heading for at, heading in enumerate(table.header) if at not in positions.values()]
    absent = [column for column in columns(name) if column not in positions]
    if missing := [column for column in required_columns(name) if column in absent]:
        raise table.refusal(" ".join(_why_missing(column, unknown, table) for column in missing))
    if name in TABLES:
        _warn_of_unknown(name, unknown, absent, table)
    units = [_ENERGY_HEADINGS.fullmatch(keys[positions[column]]) for column in ENERGY_COLUMNS if column in positions]
    return HeaderLayout(positions, next((unit[1] for unit in units if unit), "kwh"))


def _means(key: str, column: str) -> bool:
    if column in ENERGY_COLUMNS:
        return _ENERGY_HEADINGS.fullmatch(key) is not None
    return key == column.replace("_", "") or key in _SYNONYMS.get(column, "").split()


def _resembles(heading: str, column: str) -> bool:
    key, wanted = heading_key(heading), heading_key(column)
    spellings = [wanted, *_SYNONYMS.get(column, "").split()]
    is_part = min(len(key), len(wanted)) >= 4 and (key in wanted or wanted in key)
    return is_part or sorted(key) == sorted(wanted) or bool(get_close_matches(key, spellings, cutoff=0.8))


def _why_missing(column: str, unknown: list[str], table: Table) -> str:
    missing = f"there is no column {column}."
    for heading in unknown:
        if column == "period_end" and re.search("time|date|start|from|local", heading_key(heading)):
            return (
                f"{missing} {quoted(heading)} may hold starts or local times. Rename it if it holds the UTC end of "
                "each period, or convert the file with mhhs import."
            )
        if column in ENERGY_COLUMNS and re.fullmatch(
            "value|consumption|energy|volume|reading|usage", heading_key(heading)
        ):
            return f"{missing} {quoted(heading)} has no unit. Rename it kwh, wh or mwh."
        if _resembles(heading, column):
            return f"{missing} Is {quoted(heading)} a misspelling of it?"
    return f"{missing} The header is {quoted(','.join(table.header))}."


def _warn_of_unknown(name: str, unknown: list[str], absent: list[str], table: Table) -> None:
    telling, others = [], []
    for heading in filter(None, unknown):
        if meant := [column for column in absent if _resembles(heading, column)]:
            table.warn(f"the column {quoted(heading)} was ignored. Is it a misspelling of {meant[0]}?")
        elif name == "readings" and _TELLING_HEADINGS.search(heading_key(heading)):
            telling.append(quoted(heading))
        else:
            others.append(quoted(heading))
    if telling:
        table.warn(
            f"columns that may say what the values are were ignored: {some(telling, most=30)}. Every row was read as "
            "active energy, in the unit of its heading. If that is wrong, convert the file with mhhs import."
        )
    if others:
        table.warn(f"unknown columns were ignored: {some(others)}.")
