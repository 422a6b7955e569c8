"""Time and memory to read large files, at one and ten times the size.

python benchmarks/files.py [PYTHON]

PYTHON is the interpreter of another install, such as an earlier release, to be measured beside this one.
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


def dated(file, count):
    file.write("time,id,lon,lat\n")
    stamps = (
        f"2024-05-01T{n // 360_000:02}:{n // 6000 % 60:02}:{n // 100 % 60:02}.{n % 100:02}Z" for n in range(count)
    )
    file.writelines(f"{stamp},u{n % 100},24.{n // 100:06},60.{n % 100:04}\n" for n, stamp in enumerate(stamps))


def gpx(file, count):
    file.write('<gpx version="1.1"><trk><trkseg>')
    for n in range(count):
        stamp = f"2024-05-{1 + n // 86400:02}T{n // 3600 % 24:02}:{n // 60 % 60:02}:{n % 60:02}Z"
        file.write(f'<trkpt lat="60.{n % 9000:05}" lon="24"><time>{stamp}</time></trkpt>\n')
    file.write("</trkseg></trk></gpx>")


def ping(file, count):
    line = "[{}.020] 64 bytes from 192.0.2.1: icmp_seq={} ttl=60 time=20.{} ms\n"
    file.writelines(line.format(1_700_000_000 + n, (n + 1) % 65536, n % 10) for n in range(count) if n % 50 != 7)


def delays(file, count):
    file.write("time,rtt_ms\n")
    file.writelines(f"{n / 10},{20 + n % 31}\n" for n in range(count))


FILES = [("city", geojson, 20_000), ("city", osm, 20_000), ("trace", table, 1_000_000), ("trace", dated, 200_000)]
FILES += [("trace", gpx, 50_000), ("link", ping, 200_000), ("link", delays, 500_000)]


def measure(python, kind, path):
    began = time.perf_counter()
    command = [python, "-P", "-m", "skycell.launch", "inspect", kind, path]
    reader = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, reader.returncode, usage = os.wait4(reader.pid, 0)
    figures = f"{time.perf_counter() - began:6.1f} s {usage.ru_maxrss / 1000:6.0f} MB"
    return f"{'refused':>18}" if reader.returncode else figures


def main():
    for kind, write, count in FILES:
        for size in (count, 10 * count):
            with tempfile.TemporaryDirectory() as scratch:
                path = Path(scratch) / "input"
                with path.open("w") as file:
                    write(file, size)
                figures = [measure(python, kind, path) for python in (sys.executable, *sys.argv[1:])]
                print(f"{write.__name__:8}{size:>11,}", *figures, sep="  ", flush=True)


if __name__ == "__main__":
    main()
