"""What one message may hold. Each limit is well above what a real sender needs."""

MAX_MESSAGE_BYTES = 1_000_000
"""Kafka's own default limit on a record."""

MAX_WRITTEN_BYTES = 990_000
"""The largest value that we write, which leaves room for the record's key and headers."""

MAX_DEAD_LETTER_BYTES = 3_900_000
"""How much of an unusable message its dead letter keeps."""

MAX_FILED_MESSAGE_BYTES = 20_000_000
"""One DIP message, or one line, in a file. It may be laid out for reading."""

MAX_UTF16_FILE_BYTES = 500_000_000
"""A DIP file in UTF-16 is converted in memory."""

MAX_REPORT_BYTES = 200_000_000
"""One of Elexon's reports, or one part of it, once it has been inflated."""

MAX_NESTING = 32
"""Levels in a sender's Avro schema."""

MAX_SCHEMA_TYPES = 2_000
"""Types in a sender's Avro schema, counting a named type each time that it is used."""


class UnusableMessageError(Exception):
    """One message cannot be used, and its text says why. The messages around it are not affected."""
