"""The consumer groups, and what each one reads."""

from dataclasses import dataclass

from mhhs.formats.catalogue import STANDING

SUBSCRIBER = "subscriber."
POSITIONS, SUBSCRIPTIONS = "positions", "subscriptions"


@dataclass(frozen=True)
class Group:
    name: str
    role: str
    shared: tuple[str, ...]
    """The topics whose partitions Kafka shares out among the members."""
    reads: tuple[str, ...]
    """The topics whose offsets the group commits. Its lag is measured on these."""

    @property
    def kept_in(self) -> str:
        """The topic with the lasting copy of its offsets. Subscribers have their own, so cannot move a worker."""
        return SUBSCRIPTIONS if self.name.startswith(SUBSCRIBER) else POSITIONS

    def kafka_name(self, prefix: str) -> str:
        return f"{prefix}.{self.name}"


_CHANGES = ("parameters", "participants", "registrations")

CHANGES = Group("intake-changes", "intake", _CHANGES, _CHANGES)
READINGS = Group("intake-readings", "intake", ("readings",), ("readings",))
LEDGER = Group("ledger", "ledger", ("ledger",), ("ledger",))
RUNS = Group("runs", "runs", ("calendar",), (*STANDING, "disconnections", "consumption_requests", "calendar"))
"""The calendar has one partition, so one member is at work and the others stand by."""

GROUPS = (CHANGES, READINGS, LEDGER, RUNS)


def subscriber_group(name: str) -> Group:
    """It has no members. It only keeps the place of a program that follows the runs."""
    return Group(SUBSCRIBER + name, "subscriber", (), ("manifests",))
