"""Apache Kafka, Redis and the workers as local processes on loopback, for machines with no Docker."""

from mhhs.stack.kafka import LocalKafka
from mhhs.stack.process import Child, free_port
from mhhs.stack.redis import LocalRedis

__all__ = ["Child", "LocalKafka", "LocalRedis", "free_port"]
