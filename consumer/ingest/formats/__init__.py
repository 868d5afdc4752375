"""The formats of messages, and the mapping from a message to its readings."""
