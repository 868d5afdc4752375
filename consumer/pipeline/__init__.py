"""One network's path from bytes to bytes, with no I/O and no clock of its own.

`Intake` takes records, and says what is due: a closed period, a look at an open one, or a revision.
`Estimator` turns that into messages. The service and `replay` drive them in the same loop:

    while (due := intake.due()) is not None:
        memory, outputs = estimator.advance(memory, due)
        intake.done(due)
"""
