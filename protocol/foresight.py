"""The answers that one node has given ahead, and whether they still hold."""

from collections import deque

from skycell.protocol.messages import Answer, Answers, Point, Wake


class Foresight:
    def __init__(self) -> None:
        self._answers = deque[Answer]()
        self._bound_for: Point | None = None  # where a UAV last asked to be

    def covers(self, wake: Wake) -> bool:
        """Whether this wake is the step that the node foresaw, with no surprise in it."""
        if not self._answers or not wake.step or wake.mail:
            return False
        return wake.now == self._answers[0].now and wake.position == self._bound_for

    def renew(self, reply: Answer | Answers) -> None:
        self._answers = deque(reply.answers if isinstance(reply, Answers) else [reply])

    def take(self, wake: Wake) -> Answer:
        answer = self._answers.popleft()
        if answer.position or wake.step:  # a UAV that asks for no position hovers
            self._bound_for = answer.position or wake.position
        return answer
