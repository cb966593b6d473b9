"""Finished chains on disk, so that a killed run can go on.

Every chain of every round has a seed of its own, and so comes out the same whether or not the run
was broken. Checkpoints hold plain arrays; nothing is pickled.
"""

import shutil
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from ..errors import InputError, check_format_version
from ..files.storage import read_json, write_json, written_aside
from .target import ChainDraws

FORMAT_VERSION = 1


def check_unchanged(
    stored: Mapping[str, object], current: Mapping[str, object], where: Path
) -> None:
    """Refuse to go on with work that was begun on other terms."""
    if changed := [key for key in current if stored.get(key) != current[key]]:
        raise InputError(
            f"cannot resume {where}: its {' and '.join(changed)} changed; "
            "restore them, or start again with --overwrite"
        )


class Checkpoint:
    """A folder of chains, tied to the `fingerprint` of data, prior and settings."""

    def __init__(self, folder: Path, fingerprint: Mapping[str, str], resume: bool) -> None:
        self.folder = folder
        stamp = folder / "fingerprint.json"
        if resume and stamp.exists():
            stored = read_json(stamp)
            check_format_version(stored.get("format_version"), FORMAT_VERSION, stamp)
            check_unchanged(stored, fingerprint, folder.parent)
        else:
            self.remove()
            write_json(stamp, {"format_version": FORMAT_VERSION, **fingerprint})

    def chain(self, name: str, make: Callable[[], ChainDraws]) -> ChainDraws:
        """The stored chain of this name, or a new one, which is then stored."""
        path = self.folder / f"{name}.npz"
        try:
            with np.load(path, allow_pickle=False) as stored:
                return ChainDraws(**{key: stored[key][()] for key in stored.files})
        except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
            chain = make()
        with written_aside(path) as aside, aside.open("wb") as handle:
            np.savez(handle, **vars(chain))
        return chain

    def remove(self) -> None:
        (self.folder / "fingerprint.json").unlink(missing_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)
