"""Built connectivity maps, kept on disk by a hash of all that went into them."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import shapely

from skycell.sim.arrays import Words
from skycell.sim.errors import InputError
from skycell.sim.world.grid import Grid
from skycell.sim.world.radio_maps import read_radio_map, write_radio_map
from skycell.sim.world.world import World

MOST_BYTES, MOST_FILES = 4_000_000_000, 200
SOURCES = ("city.py", "coverage.py", "grid.py", "sight.py")  # a map is stale once the code that built it changes


def cached_map(world: World, user_grid: Grid, build: Callable[[], Words]) -> Words:
    """A damaged entry fails its checksum and is rebuilt. With nowhere to write, nothing is kept."""
    root = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 - never raises
    path = root / "skycell" / "maps" / f"{_fingerprint(world, user_grid)}.npz"
    with contextlib.suppress(InputError):
        bits = read_radio_map(path, world.scenario, world.airspace.grid, user_grid)[0]
        with contextlib.suppress(OSError):
            os.utime(path)
        return bits
    bits = build()
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        _make_room(path.parent, bits.nbytes)
        with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".part", delete=False) as draft:
            write_radio_map(draft.file, bits, world.airspace.grid, user_grid, world.scenario.uavs.altitude)  # type: ignore[arg-type]
        Path(draft.name).replace(path)
    return bits


def _fingerprint(world: World, user_grid: Grid) -> str:
    keys = world.radii, world.scenario.uavs.altitude, world.scenario.users.height, world.airspace.grid, user_grid
    digest = hashlib.sha256(repr((keys, shapely.geos_version)).encode())
    for part in (*shapely.to_wkb(world.city.outlines), world.city.heights.tobytes(), world.airspace.free.tobytes()):
        digest.update(part)
    for source in SOURCES:
        digest.update((Path(__file__).parent / source).read_bytes())
    return digest.hexdigest()


def _make_room(folder: Path, needed: int) -> None:
    """Delete the entries that have gone unused the longest."""
    newest_first = sorted(((file.stat(), file) for file in folder.iterdir()), key=lambda item: -item[0].st_mtime)
    for count, (status, file) in enumerate(newest_first, start=1):
        needed += status.st_size
        if needed > MOST_BYTES or count >= MOST_FILES:
            file.unlink(missing_ok=True)
