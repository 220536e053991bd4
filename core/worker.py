"""What a process does first if another has started it, and reads replies from its standard output."""

import os
import signal
import sys


def become_worker() -> int:
    """It returns the file descriptor for the replies. Whatever else is printed then goes to standard error."""
    # Ctrl-C reaches every process of the terminal. The parent ends its workers itself.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    return replies
