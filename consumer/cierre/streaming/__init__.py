"""The service: Kafka and Redis around the engine."""
