"""A script that runs its arguments as a program, and ends that and its children once standard input closes.

The rank that starts it holds the other end of that pipe. So however the rank dies, no program outlives it.
"""

from __future__ import annotations

import os
import select
import signal
import subprocess
import sys
from contextlib import suppress

_GRACE_SECONDS = 2.0
_POLL_SECONDS = 0.02


def main(command: list[str]) -> int:
    """The program's exit status, as a shell would give it."""
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1):
        signal.signal(number, lambda number, frame: signals.append(number))
    try:
        program = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)
    except OSError as error:
        print(f"{command[0]} cannot be started: {error.strerror}")
        return 127
    while program.poll() is None and not signals and not select.select([sys.stdin], [], [], _POLL_SECONDS)[0]:
        pass
    cut_short = program.poll() is None
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(program.pid, signal.SIGTERM)
        with suppress(subprocess.TimeoutExpired):
            program.wait(_GRACE_SECONDS)
        os.killpg(program.pid, signal.SIGKILL)
    status = program.wait() or -signal.SIGTERM * cut_short  # a program may answer SIGTERM with 0
    return status if status >= 0 else 128 - status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
