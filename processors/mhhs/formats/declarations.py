"""The entries of topics/catalogue.toml, whose comments explain their fields."""

from typing import Annotated, Literal

import msgspec

from mhhs.formats.fields import KINDS, Field

DEFAULT_PREFIX = "mhhs"

_UNIT_MS = {"hour": 3_600_000, "day": 86_400_000}


class _Declared(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass


class DeclaredColumn(_Declared, frozen=True):
    kind: str
    doc: str = ""
    default: bool | None = None
    optional: bool = False
    keeps_empty: bool = False
    headings: tuple[str, ...] = ()
    unit: Literal["kwh", "mwh"] | None = None
    in_file: Literal["required", "optional", "absent"] | None = None
    in_message: bool = True

    @property
    def field(self) -> Field:
        return KINDS[self.kind].used_as(required=not self.optional, keeps_empty=self.keeps_empty)

    @property
    def is_required_in_file(self) -> bool:
        return self.in_file == "required" if self.in_file else not self.optional


class Figure(_Declared, frozen=True):
    decimals: int
    of: str | None = None


class OutputFile(_Declared, frozen=True):
    topic: str
    columns: tuple[str, ...]
    row_per_period: bool = False


class Topic(_Declared, frozen=True):
    name: str
    direction: Literal["in", "out", "internal"]
    key: tuple[str, ...]
    partitions: int | Literal["scaled"]
    retention: Annotated[str, msgspec.Meta(pattern=r"^(forever|\d+ (hour|day)s?)$")]
    compacted: bool
    description: str
    schema: str | None = None
    group: Literal["standing", "run_report"] | None = None
    config: dict[str, str] = {}
    needs_at_least: dict[str, int] = {}
    record: str | None = None
    doc: str = ""
    item_record: str | None = None
    columns: dict[str, DeclaredColumn] = {}
    period_columns: dict[str, DeclaredColumn] = {}
    periods_doc: str = "The periods that have a row, in order."
    same_thing: tuple[str, ...] = ()
    newer_by: tuple[str, ...] = ()
    by_day: bool = False
    dropped_with_day: bool = False
    in_barrier: bool = True
    for_charges: bool = False

    def kafka_name(self, prefix: str = DEFAULT_PREFIX) -> str:
        return f"{prefix}.{self.name.replace('_', '-')}"

    def partition_count(self, scaled: int) -> int:
        return scaled if self.partitions == "scaled" else self.partitions

    def kafka_config(self) -> dict[str, str]:
        """The broker stamps each record, so a sender's clock can neither reorder history nor have it deleted early."""
        number, _, unit = self.retention.partition(" ")
        return {
            "cleanup.policy": "compact" if self.compacted else "delete",
            "retention.ms": str(int(number) * _UNIT_MS[unit.removesuffix("s")] if unit else -1),
            "retention.bytes": "-1",
            "message.timestamp.type": "LogAppendTime",
            **self.config,
            **{name: str(least) for name, least in self.needs_at_least.items()},
        }


class Catalogue(_Declared, frozen=True):
    version: Literal[1]
    default_partitions: int
    topics: dict[str, Topic]
    lone_files: dict[str, dict[str, DeclaredColumn]]
    figures: dict[str, Figure]
    files: dict[str, OutputFile]

    @staticmethod
    def of(text: bytes) -> "Catalogue":
        """With each column's entry laid over the shared one of its name."""
        entries = msgspec.toml.decode(text)
        shared, tables = entries.pop("columns"), [*entries["lone_files"].values()]
        for name, topic in entries["topics"].items():
            topic["name"] = name
            tables += [topic.get("columns", {}), topic.get("period_columns", {})]
        for table in tables:
            table |= {name: shared.get(name, {}) | own for name, own in table.items()}
        return msgspec.convert(entries, Catalogue)
