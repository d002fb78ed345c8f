"""The source of `cierre feed json`: other people's Kafka topics."""
