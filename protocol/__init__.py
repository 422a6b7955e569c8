"""What crosses the wire: message types, the topic table, the codec and time.

It imports nothing else of skycell.
"""
