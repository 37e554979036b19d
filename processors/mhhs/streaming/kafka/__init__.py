"""Kafka plumbing: the cluster, consumer groups, reading, writing and transactions."""
