"""mhhs on Kafka, Faust and Redis. Internal."""
