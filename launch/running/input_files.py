"""Checksums of a scenario's input files, which tell apart two runs that read other contents under one name."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from skycell.sim.readers.cities.layers import sidecars
from skycell.sim.scenario.paths import PathKind, map_paths


def input_checksums(scenarios: Iterable[Mapping[str, Any]]) -> dict[str, str]:
    """By name, so that a study can be moved. Files of one name share a checksum."""
    files: dict[Path, None] = {}

    def note(path: str, kind: PathKind) -> str:
        if kind == "input" and Path(path).is_file():
            parts = sorted(sidecars(Path(path))) if path.lower().endswith(".shp") else []
            files.update(dict.fromkeys([Path(path), *parts]))
        return path

    for keys in scenarios:
        map_paths(keys, note)
    digests = defaultdict[str, Any](hashlib.sha256)
    for file in files:
        with file.open("rb") as stream:
            while block := stream.read(1 << 20):
                digests[file.name].update(block)
    return {name: digest.hexdigest()[:16] for name, digest in digests.items()}
