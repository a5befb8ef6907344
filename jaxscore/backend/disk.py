"""The library's own folder of compiled code. This imports no JAX, so that it can come first."""

import contextlib
import os
import shutil
import sys
from pathlib import Path


def own_folder() -> Path:
    """Returns the place of that folder, within the user's cache folder."""
    usual = {"darwin": "~/Library/Caches", "win32": os.environ.get("LOCALAPPDATA")}
    base = os.environ.get("XDG_CACHE_HOME") or usual.get(sys.platform) or "~/.cache"
    return Path(os.path.expanduser(base)) / "jaxscore"


def keep_compiled_code() -> None:
    """Points JAX's persistent cache at that folder, unless the user chose another."""
    # JAX would keep only what takes a second to compile, and most kernels take less.
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    folder = own_folder()
    if "JAX_COMPILATION_CACHE_DIR" in os.environ or folder.parts[0] == "~":  # no home was found
        return
    with contextlib.suppress(OSError):  # without a cache it is only slower
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)


def empty_own_folder() -> None:
    """Deletes what the folder holds. The folder stays, since a process may be writing to it."""
    folder = own_folder()
    for entry in list(folder.iterdir()) if folder.is_dir() else []:
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        else:
            entry.unlink(missing_ok=True)
