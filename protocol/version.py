"""This release's version, as run folders and sweeps record it."""

VERSION = "0.2.0"
FIRST_VERSION = "0.1.0"  # it recorded none
