from consumer.local.stack.processes import LOOPBACK
from tests.servers import fieldwatch, wait_for


def assert_refused(environment, network, message):
    """`run` exits 2 and says `message` once. Every password in these tests ends in "s3cret"."""
    # A group of its own, so that it need not wait for the member before it.
    flags = ("--listen", f"{LOOPBACK}:0", "--group", f"fieldwatch-{network.name}")
    stderr = fieldwatch(environment, "run", network.path, *flags, status=2).stderr
    assert message in stderr.splitlines()[-1]
    assert stderr.count(message) == 1
    assert "Traceback" not in stderr
    assert "s3cret" not in stderr


def wait_until_it_says(replica, words):
    """The replica stays up, and /readyz gives this cause."""

    def says():
        assert replica.running, replica.output()
        return words in replica.get("/readyz")[1]

    wait_for(says, f"/readyz to say {words!r}")
