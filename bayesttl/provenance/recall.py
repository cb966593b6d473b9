"""What a stored result remembers of its input: which files it has seen, and their layout."""

from pathlib import Path

from ..data.layout import Layout, load_layout
from ..data.opening import checksum
from ..errors import InputError
from ..files.storage import readable, user_path
from ..results.summary import Input, Summary
from ..results.track import Track


def has_seen(source: Input, paths: list[Path]) -> bool:
    """Whether each of these files is one of the fit's."""
    if source.files and not source.checksums:  # An older result kept only their names.
        return all(readable(path.name) in source.files for path in paths)
    return all(checksum(path) in (source.checksums or [source.sha256]) for path in paths)


def stored_layout(record: Summary | Track, near: list[Path]) -> Layout | None:
    """The layout with which the data of a fit or a track were read.

    An older record has only its path, as it was typed. That is tried from here, and from the
    folders of the paths `near`. A fit also knows the checksum, so it takes no other file for it.
    """
    if not (name := record.settings.layout):
        return None
    fit = isinstance(record, Summary)
    if text := record.input.layout if isinstance(record, Summary) else record.layout_text:
        return load_layout(f"the stored layout {name}", text)
    wanted = record.fingerprint.get("layout") if isinstance(record, Summary) else None
    for path in (user_path(name), *(given.absolute().parent / name for given in near)):
        if path.is_file() and (not wanted or checksum(path) == wanted):
            return load_layout(path)
    raise InputError(
        f"this {'fit' if fit else 'track'} read its data through the layout {name}, which is not "
        "here or has changed; give it with --layout"
    )
