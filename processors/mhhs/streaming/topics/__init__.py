"""What mhhs keeps in Kafka for itself, and how each kind of record is written and read."""
