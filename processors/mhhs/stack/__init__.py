"""Apache Kafka, Redis and the workers as local processes on loopback, for machines with no Docker."""

from mhhs.streaming.stack.kafka import LocalKafka
from mhhs.streaming.stack.process import Child, free_port
from mhhs.streaming.stack.redis import LocalRedis

__all__ = ["Child", "LocalKafka", "LocalRedis", "free_port"]
