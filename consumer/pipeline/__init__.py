"""One network's path from bytes to bytes, with no I/O and no clock of its own.

`Intake` turns records into closed periods, and `Estimator` turns those into messages. They share
nothing, so the service runs them on different threads; `replay` runs them in turn.
"""
