"""The snapshot in Redis and the Kafka transaction that names it."""
