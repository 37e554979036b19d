"""What one message may hold. Each limit is well above what a real sender needs."""

MAX_MESSAGE_BYTES = 1_000_000
"""Kafka's own default limit on a record."""

MAX_WRITTEN_BYTES = 990_000
"""The largest value that we write, which leaves room for the record's key and headers."""

MAX_DEAD_LETTER_BYTES = 3_900_000
"""How much of an unusable message its dead letter keeps."""

MAX_NESTING = 32
"""Levels in a sender's Avro schema."""

MAX_SCHEMA_TYPES = 2_000
"""Types in a sender's Avro schema, counting a named type each time that it is used."""


class UnusableMessageError(Exception):
    """One message cannot be used, and its text says why. The messages around it are not affected."""
