"""Where compiled code is kept. The cache is only a short cut: without it the code is compiled anew."""

import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def cache_folder() -> Path | None:
    """The first usable of $MOTTLE_CACHE_DIR, the user's cache folder and a private temporary one."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    user = os.getuid() if hasattr(os, "getuid") else None
    shared = Path(tempfile.gettempdir(), f"mottle-{user}")
    for folder in (Path(os.environ.get("MOTTLE_CACHE_DIR") or Path(home, "mottle")), shared):
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if folder is not shared or user is None or folder.stat().st_uid == user:
                return folder
    return None
