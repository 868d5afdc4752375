"""Child processes that cannot outlive their parent, and the ports that they listen on."""

import random
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Self

LOOPBACK = "127.0.0.1"


def free_port() -> int:
    """A free loopback port below the ephemeral range.

    While a server restarts, an outgoing connection could take an ephemeral port from it.
    """
    while True:
        port = random.SystemRandom().randrange(15_000, 32_000)
        with socket.socket() as probe:
            try:
                probe.bind((LOOPBACK, port))
            except OSError:
                continue
        return port


class Workspace:
    """A temporary folder and a group of processes, all gone when this process ends, however."""

    def __init__(self) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="fieldwatch-"))
        self._children: list[subprocess.Popen[bytes]] = []
        reaper = Path(__file__).with_name("reaper.py")
        self._reaper = subprocess.Popen(
            [sys.executable, "-I", "-S", reaper, self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            process_group=0,
        )

    def spawn(
        self, command: Sequence[str | Path], log: Path, environment: Mapping[str, str] | None = None
    ) -> subprocess.Popen[bytes]:
        """Start a process whose output is appended to `log`. Ctrl-C does not reach it."""
        with log.open("ab") as output:
            child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                env=environment,
                process_group=self._reaper.pid,
            )
        self._children.append(child)
        return child

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for child in self._children:
            child.kill()
            child.wait()
        # The reaper's output closes when the folder has gone.
        self._reaper.communicate()


class Child:
    """One command that can be stopped, frozen and started again."""

    def __init__(
        self,
        workspace: Workspace,
        command: Sequence[str | Path],
        log: Path,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self._spawn = partial(workspace.spawn, command, log, environment)
        self.log = log
        self.process = self._spawn()

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def start(self) -> None:
        if not self.running:
            self.process = self._spawn()

    def stop(self, *, kill: bool = False, timeout: float = 90) -> int:
        """Send SIGTERM, or SIGKILL, and return the exit status."""
        self.process.send_signal(signal.SIGKILL if kill else signal.SIGTERM)
        self.thaw()
        return self.process.wait(timeout)

    def freeze(self) -> None:
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self.process.send_signal(signal.SIGCONT)

    def output(self) -> str:
        """All that the command has printed, over all its starts."""
        return self.log.read_text(errors="replace")
