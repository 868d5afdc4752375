"""Clients for Kafka and Redis, set up from flags and the environment.

Nothing is imported here, so that `flags` stays cheap for `--help`.
"""
