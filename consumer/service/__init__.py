"""The shell that runs the pipeline between Kafka and Redis; docs/guarantees.md has the protocol.

A `Replica` joins a Kafka group, which assigns whole networks. For each one that it is assigned, an
`Owner` thread fences the last owner, restores the last commit, and then reads, filters and commits.
"""
