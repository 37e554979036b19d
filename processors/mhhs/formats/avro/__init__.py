"""Avro messages: framing, schema versions, and whole batches to and from columns."""
