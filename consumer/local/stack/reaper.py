"""A script that leads a process group, and ends it when standard input closes.

The kernel closes the parent's end of the pipe even after kill -9, where no handler would run.
"""

import os
import shutil
import signal
import sys
import time


def main(folder: str) -> None:
    # A group that loses its parent while a member is frozen is sent SIGHUP.
    for ignored in (signal.SIGHUP, signal.SIGTERM, signal.SIGINT):
        signal.signal(ignored, signal.SIG_IGN)
    sys.stdin.buffer.read()
    group = os.getpid()
    if os.fork():
        os.wait()
        return
    # Only a process outside the group can kill it and then go on to tidy up.
    os.setsid()
    os.killpg(group, signal.SIGKILL)
    for _ in range(20):
        shutil.rmtree(folder, ignore_errors=True)
        if not os.access(folder, os.F_OK):
            break
        time.sleep(0.1)


if __name__ == "__main__":
    main(sys.argv[1])
