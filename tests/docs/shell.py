"""Reads the commands on a page of Markdown, and types them as a reader would."""

import re
from contextlib import suppress
from importlib.metadata import metadata
from typing import NamedTuple

from consumer.local.stack.processes import Child
from tests.deploy.deployed import succeed
from tests.servers import wait_for

# The commands that a reader leaves running in a terminal of their own, and their sign of life.
_LASTING = {
    r"fieldwatch stack": "export ",
    r"fieldwatch run": "running",
    r"fieldwatch tail(?!.*--until-end)": "",
    r"python \S*alert_consumer": "",
}
# These look at the service, which a reader is slow enough to find caught up.
_LOOKING = r"curl |fieldwatch tail"


class Block(NamedTuple):
    """An `sh` block, and the lines of the `text` blocks between it and the next."""

    commands: list
    shown: list


def blocks(page):
    found = []
    for language, body in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text()):
        if language in ("sh", "bash"):
            found.append(Block(re.findall(r"(?m)^[^#\s].*", body.replace("\\\n", "")), []))
        elif language == "text" and found:
            found[-1].shown.extend(body.splitlines())
    return found


def missing(shown, output):
    """The lines shown that were not printed. `...` stands for anything.

    So does a port, and a forecast's bound, whose last digit depends on the processor.
    """
    loose = re.compile(r"\.\.\.|(?<=127\.0\.0\.1:)\d+|(?<=the )[\d,]+ to [\d,]+(?= expected)")
    patterns = {line: ".*".join(map(re.escape, loose.split(line))) for line in shown}
    return [line for line, pattern in patterns.items() if not re.search(pattern, output)]


class Shell:
    """The folder and the variables carry over from one command to the next."""

    def __init__(self, workspace, folder, environment):
        self._workspace, self._environment = workspace, {**environment, "PWD": str(folder)}
        self._lasting = []

    def follow(self, block):
        """Run a block's commands, and check that some terminal prints what the page shows."""
        print("$", "\n$ ".join(block.commands))
        readers = [self._start(command) for command in block.commands]
        readers += [child.output for child in self._lasting]
        output = ""

        def complete():
            nonlocal output
            output = "".join(read() for read in readers)
            return not missing(block.shown, output)

        if self._lasting:
            with suppress(AssertionError):
                wait_for(complete, interval=0.3)
        assert complete(), f"{missing(block.shown, output)} not in:\n{output[-6000:]}"

    def close(self):
        """Stop what still runs, the latest first."""
        for child in reversed(self._lasting):
            assert child.running, child.output()
            child.stop()

    def _start(self, command):
        """Returns a function that gives what the command has printed."""
        for pattern, sign in _LASTING.items():
            if re.match(pattern, command):
                return self._leave_running(command, sign).output
        # CI and the demo's tests do these for real, so here they need only name what exists.
        if install := re.match(r'pip install "\.\[(\w+)\]"', command):
            assert install[1] in metadata("fieldwatch").get_all("Provides-Extra")
            return str
        output = self._run(re.sub(r"^make ", "make --dry-run ", command))
        return (lambda: self._run(command)) if re.match(_LOOKING, command) else lambda: output

    def _run(self, command):
        saved = self._workspace.folder / "environment"
        script = f"{command}\nenv -0 > {saved}"
        options = {"env": self._environment, "cwd": self._environment["PWD"], "input": ""}
        output = succeed("bash", "-e", "-o", "pipefail", "-c", script, **options)
        self._environment = dict(x.split("=", 1) for x in saved.read_text().split("\0") if x)
        return output

    def _leave_running(self, command, sign):
        log = self._workspace.folder / f"terminal-{len(self._lasting)}.log"
        script = ["bash", "-c", f'cd "$0" && exec {command}', self._environment["PWD"]]
        as_on_a_terminal = {"FIELDWATCH_LOG_FORMAT": "text", "PYTHONUNBUFFERED": "1"}
        child = Child(self._workspace, script, log, self._environment | as_on_a_terminal)
        self._lasting.append(child)
        wait_for(lambda: sign in child.output() or not child.running, command, timeout=240)
        assert child.running, child.output()
        if line := re.search(r"export FIELDWATCH_.*", child.output()):
            self._run(line[0])
        return child
