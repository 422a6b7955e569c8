"""What runs a node: in a process of its own, inline, or from a recording. And the loading of plug-ins.

It may import `nodes`, `sim` and `protocol`.
"""
