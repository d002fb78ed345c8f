"""A real Kafka and a real Redis on loopback, for development, the demo and the tests."""
