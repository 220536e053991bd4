"""Write outputs whole or not at all."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ...core.errors import InputError
from ...core.locks import exclusive

# On Windows a virus scanner or an indexer holds a new file for a moment, so a rename is tried again after these pauses.
_RETRY_SECONDS = (0.01, 0.05, 0.2, 0.5)


class InUse(OSError):
    """A file cannot be replaced. Windows forbids that while any program has it open."""


def check_writable(path: Path, force: bool, advice: str = "Use --force to replace it") -> None:
    """Refuse before any work is done."""
    if os.path.isdir(path) or (os.path.exists(path) and not os.path.isfile(path)):
        raise InputError(f"{path}: this is a folder or a device; give a file's name")
    if os.path.exists(path) and not force:
        raise InputError(f"{path}: the file exists. {advice}")
    if not os.path.isdir(path.parent):
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: the folder {path.parent} is not writable")


@contextmanager
def writing(path: Path, advice: str = "") -> Iterator[None]:
    """Turn the system's refusal, such as a full disk, into one message. `advice` says how to go on."""
    try:
        yield
    except InUse:
        cause = "it is open in another program, or is read-only. Close it there"
        raise InputError(f"{path}: cannot be replaced: {cause}, and {advice or 'try again'}") from None
    except OSError as error:
        if isinstance(error, TimeoutError) and error.errno is None:
            # That is the caller's own time limit, not the disk's.
            raise
        remedy = f" Free some space, and {advice}" if advice else ""
        raise InputError(f"{path}: cannot be written: {error.strerror or error}.{remedy}") from None


def _rename(draft: Path, path: Path) -> None:
    for pause in (0.0, *_RETRY_SECONDS):
        time.sleep(pause)
        with suppress(PermissionError):
            return os.replace(draft, path)
    raise InUse(path)


def _require_space(path: Path, size: int) -> None:
    """HDF5 does not recover from running out of space, so find that out first, on the disks that can tell."""
    with open(path, "wb") as handle:
        try:
            os.posix_fallocate(handle.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
                raise


@contextmanager
def replacing(path: Path, reserve: int = 0, folder: Path | None = None) -> Iterator[Path]:
    """A temporary path that takes the place of `path` once it is complete and on the disk."""
    draft = folder / f"draft{path.suffix}" if folder else path.with_name(f".{path.stem}.{os.getpid()}{path.suffix}")
    try:
        if reserve and hasattr(os, "posix_fallocate"):
            _require_space(draft, reserve)
        yield draft
        with open(draft, "rb+") as handle:
            os.fsync(handle.fileno())
        _rename(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()


def work_folder(path: Path) -> Path:
    return path.with_name(path.name + ".part")


@contextmanager
def claimed(path: Path) -> Iterator[Path]:
    """The work folder of an output, for one process at a time. It is removed afterwards if left empty."""
    folder = work_folder(path)
    lock = folder / "lock"
    with ExitStack() as stack:
        with writing(path):
            folder.mkdir(exist_ok=True)
            try:
                handle = stack.enter_context(exclusive(lock))
                # The last holder may have removed this very file meanwhile.
                if not os.path.samestat(os.fstat(handle), os.stat(lock)):
                    raise BlockingIOError
            except (BlockingIOError, FileNotFoundError):
                raise InputError(
                    f"{path}: another run is writing this output. Wait for it, or choose another"
                ) from None
        try:
            yield folder
        finally:
            # On POSIX the lock must go while it is held. Windows refuses that, and also refuses
            # afterwards if another process has opened it meanwhile.
            if not _remove_if_idle(lock):
                stack.close()
                _remove_if_idle(lock)


def _remove_if_idle(lock: Path) -> bool:
    """Remove a work folder that holds only its lock; False if the system refuses because the lock is open."""
    try:
        if os.listdir(lock.parent) == [lock.name]:
            lock.unlink()
            lock.parent.rmdir()
    except OSError as error:
        return not isinstance(error, PermissionError)
    return True


@contextmanager
def resumable(path: Path, force: bool, resume: bool, what: str, marker: str) -> Iterator[Path]:
    """As `claimed`, but it refuses to lose a finished output, or an unfinished one, which has the file `marker`."""
    advice = "Use --force to replace it, or --resume to go on with it"
    check_writable(path, force=True)
    with claimed(path) as folder:
        check_writable(path, force or resume, advice)
        if not (force or resume) and (folder / marker).exists():
            raise InputError(f"{path}: an unfinished {what} exists. {advice}")
        yield folder
