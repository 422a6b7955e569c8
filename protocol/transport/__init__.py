"""The ZeroMQ sockets of the clock, the nodes and the observers, and who is admitted to them.

It may import `protocol`.
"""
