"""The top-level folders install under one name, because a top-level `launch` would shadow ROS 2's.

src/skycell holds a link to each, which is how editors and an editable install find them. A checkout that lacks links,
as on Windows, is installed from the folders themselves.
"""

from pathlib import Path

from setuptools import find_packages, setup

FOLDERS = ("launch", "nodes", "planning", "protocol", "results", "sim")

packages = find_packages(include=[f"{folder}*" for folder in FOLDERS])
direct = {"skycell": "src/skycell"} | {f"skycell.{folder}": folder for folder in FOLDERS}
setup(
    packages=["skycell", *(f"skycell.{package}" for package in packages)],
    package_dir={"": "src"} if Path("src/skycell/launch").is_dir() else direct,
)
