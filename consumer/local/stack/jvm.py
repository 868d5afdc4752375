"""The command line of a lean Java, with class-data sharing where an archive has been made."""

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

_OPTIONS = (
    "-Xms128m",
    "-Xmx768m",
    # A short-lived broker never earns back the optimising compiler or a parallel collector.
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-XX:-UsePerfData",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
)


@dataclass(frozen=True)
class Jvm:
    """A Java and Kafka's jars. With `record_to`, a broker archives its classes as it exits."""

    java: str
    jars: Path
    record_to: Path | None = None

    def command(self, scratch: Path) -> list[str]:
        """All that comes before the main class."""
        sharing = []
        if self.record_to:
            sharing = [f"-XX:ArchiveClassesAtExit={self.record_to}"]
        elif self._archive.exists():
            sharing = [f"-XX:SharedArchiveFile={self._archive}"]
        # An archive holds only for the same jars in the same order.
        path = os.pathsep.join(sorted(map(str, self.jars.glob("*.jar"))))
        return [self.java, *_OPTIONS, *sharing, f"-Djava.io.tmpdir={scratch}", "-cp", path]

    @contextmanager
    def recording(self) -> Iterator[Self | None]:
        """A Java whose last run makes the archive; None if there is one, or no room for one."""
        if self._archive.exists() or not os.access(self.jars.parent, os.W_OK):
            yield None
            return
        draft = self._archive.with_suffix(f".{os.getpid()}")
        try:
            yield replace(self, record_to=draft)
            # Not every Java can write one.
            with suppress(FileNotFoundError):
                draft.replace(self._archive)
        finally:
            draft.unlink(missing_ok=True)

    @property
    def _archive(self) -> Path:
        """Named after the Java, as another build ignores it."""
        binary = Path(self.java).resolve()
        build = zlib.crc32(f"{binary} {binary.stat().st_mtime}".encode())
        return self.jars.with_name(f"{self.jars.name}-{build:08x}.jsa")
