"""Time and memory to read large files, at one and ten times the size.

python benchmarks/files.py
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def corners(index):
    west, south = 24 + index % 500 * 0.0006, 60 + index // 500 * 0.0003
    return [(round(west + x, 7), round(south + y, 7)) for x, y in ((0, 0), (3e-4, 0), (3e-4, 15e-5), (0, 15e-5))]


def geojson(file, count):
    shapes = ({"type": "Polygon", "coordinates": [[*corners(n), corners(n)[0]]]} for n in range(count))
    features = (json.dumps({"type": "Feature", "properties": {"height": 20}, "geometry": shape}) for shape in shapes)
    file.write('{"type": "FeatureCollection", "features": [' + ",".join(features) + "]}")


def osm(file, count):
    file.write("<osm>")
    for n in range(count):
        file.writelines(f'<node id="{4 * n + k}" lon="{x}" lat="{y}"/>\n' for k, (x, y) in enumerate(corners(n)))
        nodes = "".join(f'<nd ref="{4 * n + k % 4}"/>' for k in range(5))
        file.write(f'<way id="{n}">{nodes}<tag k="building" v="yes"/><tag k="height" v="20"/></way>\n')
    file.write("</osm>")


def table(file, count):
    file.write("time,id,x,y\n")
    file.writelines(f"{n // 1000},u{n % 1000},{n % 997}.25,{n % 991 + n // 1000 % 7}.5\n" for n in range(count))


def main():
    for kind, write, count in (("city", geojson, 20_000), ("city", osm, 20_000), ("trace", table, 1_000_000)):
        for size in (count, 10 * count):
            with tempfile.TemporaryDirectory() as scratch:
                path = Path(scratch) / "input"
                with path.open("w") as file:
                    write(file, size)
                began = time.perf_counter()
                command = [sys.executable, "-P", "-m", "skycell.launch", "inspect", kind, path]
                reader = subprocess.Popen(command, stdout=subprocess.DEVNULL)
                _, reader.returncode, usage = os.wait4(reader.pid, 0)
                assert reader.returncode == 0
                seconds, megabytes = time.perf_counter() - began, usage.ru_maxrss / 1000
                print(f"{write.__name__:8}{size:>11,} {seconds:6.1f} s {megabytes:6.0f} MB")


if __name__ == "__main__":
    main()
