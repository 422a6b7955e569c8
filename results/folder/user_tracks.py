"""Where the users were, from tracks.npz, or from the recording if that is compact and has them alone."""

import itertools
import zipfile
from collections.abc import Iterator
from pathlib import Path

from skycell.protocol.records import CHANNELS, Scored
from skycell.results.folder.tracks import rows_of
from skycell.sim.basics.arrays import Floats
from skycell.sim.basics.errors import InputError


def user_rows(folder: Path) -> Iterator[Floats]:
    """Their positions at each step, without loading them all."""
    if _has_users(folder / "tracks.npz"):
        return rows_of(folder / "tracks.npz", "users")
    return recorded_user_rows(folder)


def recorded_user_rows(folder: Path, first: int = 0) -> Iterator[Floats]:
    """Likewise from this step on, whatever has become of tracks.npz."""
    from skycell.results.recording.recording import NAME, Recording

    if not (folder / NAME).is_file():
        raise InputError(f"{folder} has lost its {NAME}, which alone has the users' positions of a compact run")
    steps = Recording(folder).records({CHANNELS[Scored]})
    return (step.arrays()[1] for step in itertools.islice(steps, first, None))


def _has_users(path: Path) -> bool:
    if not path.is_file():
        return False
    with zipfile.ZipFile(path) as archive:
        return "users.npy" in archive.namelist()
