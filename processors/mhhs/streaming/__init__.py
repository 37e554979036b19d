"""The hosts that run the processors on Kafka, Faust and Redis. Internal."""
