"""A place for the libraries' caches, where the user has no home that can be written.

numba, ArviZ and matplotlib fail or complain on import without one. numba loads code from its
cache, so the place must be one that no other user can fill.
"""

import os
import stat
import sys


def choose_caches() -> None:
    """Point the libraries to a private temporary folder, but only those that need it."""
    if os.name != "posix":
        return
    cache, config = (
        os.environ.get(f"XDG_{kind.upper()}_HOME") or os.path.expanduser(f"~/.{kind}")
        for kind in ("cache", "config")
    )
    plots = os.environ.get("MPLCONFIGDIR")
    needs = {
        "XDG_CACHE_HOME": [cache],
        "NUMBA_CACHE_DIR": [os.environ.get("NUMBA_CACHE_DIR") or cache],
        "MPLCONFIGDIR": [os.path.abspath(plots)] if plots else [cache, config],
    }
    lacking = [name for name, folders in needs.items() if not all(map(_writable, folders))]
    if lacking and (private := _private_folder()):
        os.environ.update({name: os.path.join(private, name.lower()) for name in lacking})
        if "NUMBA_CACHE_DIR" in lacking and "numba" in sys.modules:
            import numba  # It has read its environment already, so it takes its own setting.

            numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"]


def _writable(folder: str) -> bool:
    if folder.startswith("~"):  # No home is known.
        return False
    while not os.path.lexists(folder):  # It could be made, if the folder above can be written.
        folder = os.path.dirname(os.path.abspath(folder))
    return os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK)


def _private_folder() -> str | None:
    """One that lasts from run to run if it is safely ours, and else one for this run."""
    import atexit
    import shutil
    import tempfile

    try:
        parent = tempfile.gettempdir()
    except OSError:
        parent = "/dev/shm"
    lasting = os.path.join(parent, f"bayesttl-{os.getuid()}")
    try:
        if not os.path.lexists(lasting):
            os.makedirs(lasting, 0o700, exist_ok=True)
        found = os.lstat(lasting)
        if found.st_uid == os.getuid() and found.st_mode & ~stat.S_ISGID == stat.S_IFDIR | 0o700:
            return lasting
        passing = tempfile.mkdtemp(prefix="bayesttl-", dir=parent)
    except OSError:
        return None
    atexit.register(shutil.rmtree, passing, ignore_errors=True)
    return passing
