"""The ACLs that docs/security.md lists, as Kafka's bindings."""

import re
from collections.abc import Iterator
from pathlib import Path

from confluent_kafka.admin import AclBinding

from mhhs.formats import catalogue
from mhhs.streaming.kafka.groups import CHANGES

_PAGE = Path(__file__).resolve().parents[2] / "docs" / "security.md"
_ROW = re.compile(r"^\| (\w+) \| (\w+) \| (topic|group|transactional id) \| ([^,|]+)", re.MULTILINE)
_SETS = {
    "inputs": [name for name, topic in catalogue.topics().items() if topic.direction == "in"],
    "outputs": [name for name, topic in catalogue.topics().items() if topic.direction == "out"],
    "changes": CHANGES.reads,
}


def documented_acls(prefix: str, roles_of_user: dict[str, str]) -> Iterator[AclBinding]:
    for role, operation, resource, names in _ROW.findall(_PAGE.read_text()):
        for user in (user for user, own in roles_of_user.items() if role in (own, "everyone")):
            for name in _names(names):
                yield AclBinding(
                    resource.upper().replace(" ", "_"),
                    f"{prefix}.{name.removesuffix('*')}",
                    "PREFIXED" if name.endswith("*") else "LITERAL",
                    f"User:{user}",
                    "*",
                    re.sub(r"\B(?=[A-Z])", "_", operation).upper(),
                    "ALLOW",
                )


def _names(cell: str) -> Iterator[str]:
    for word in cell.split():
        yield from [word.strip("`")] if "`" in word else (name.replace("_", "-") for name in _SETS[word.strip("*")])
