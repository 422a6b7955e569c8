"""What crosses the wire: message types, the topic table, the codec and the ZeroMQ sockets."""
