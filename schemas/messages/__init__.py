"""What is on the Kafka topics, and its codecs."""
