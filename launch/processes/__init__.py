"""Starting, supervising and stopping a run's processes, on this host and on others.

It may import all but `launch.cli` and `launch.studies`.
"""
