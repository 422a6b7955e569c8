"""What a node or a topic may be called. A name becomes a file name, and a cell in a table."""

import re

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,39}")
BUILT_IN_NAME = re.compile(r"clock|planner|(uav|reporter)\d+", re.IGNORECASE)
