"""The private pipes between a process and a child that it has started."""

import pickle
from typing import IO


def send(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))  # in one piece, as two threads may share a pipe
    pipe.flush()
