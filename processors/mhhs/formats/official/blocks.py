"""The blocks of a report. Their names begin with that of the report, and are known here by the rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mhhs.formats.limits import UnusableMessageError


@dataclass(frozen=True)
class ReportBlock:
    members: dict[str, Any]
    items: dict[str, Any]
    """By their names in lower case: its own, those of its plain blocks, and those of the blocks around it."""

    @staticmethod
    def of(members: Any, around: dict[str, Any]) -> "ReportBlock":
        if not isinstance(members, dict):
            raise UnusableMessageError("its report has something other than a block where one belongs")
        items = dict(around)
        for name, value in members.items():
            for key, item in value.items() if isinstance(value, dict) else [(name, value)]:
                if not isinstance(item, dict | list):
                    items[key.lower()] = item
        return ReportBlock(members, items)

    def rows(self, name: str) -> list[dict[str, Any]]:
        """The members of a repeating block, which may be absent."""
        found = next((it for key, it in self.members.items() if key.endswith(f"-{name}")), None) or []
        rows = found if isinstance(found, list) else [found]
        if not all(isinstance(row, dict) for row in rows):
            raise UnusableMessageError(f"its block {name} has a member that is no block")
        return rows

    def each(self, name: str, *within: str) -> Iterator["ReportBlock"]:
        for row in self.rows(name):
            block = ReportBlock.of(row, self.items)
            yield from block.each(*within) if within else [block]

    def text(self, *names: str) -> str | None:
        """The first of these items that has a value."""
        values = (str(it).strip() for name in names if (it := self.items.get(name.lower())) is not None)
        return next(filter(None, values), None)

    def needed(self, *names: str) -> str:
        if (text := self.text(*names)) is None:
            raise UnusableMessageError(f"its report has no {names[0]}")
        return text
