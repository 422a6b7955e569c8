"""The answers that one node has given ahead, and whether they still hold."""

from collections import deque

from skycell.protocol.messages import Answer, Answers, Point, Wake


class AnswersAhead:
    def __init__(self) -> None:
        self._answers = deque[Answer]()
        self._newest: Answers | None = None  # the last reply, until the next has been asked for early
        self._bound_for: Point | None = None  # where a UAV last asked to be
        self._deaf = False

    def covers(self, wake: Wake) -> bool:
        """Whether the node need not see this wake: it is deaf to it, or this is the step that it foresaw."""
        if wake.stop:
            return False
        if self._deaf:
            return not wake.step or bool(self._answers)
        if (
            not self._answers
            or not wake.step
            or wake.mail
            or (wake.status and (wake.status.way_out or wake.status.goal))
        ):
            return False
        return wake.now == self._answers[0].now and wake.position == self._bound_for

    def add(self, reply: Answer | Answers) -> None:
        if not self._deaf:
            self._answers.clear()  # it was woken, so they had run out or met a surprise
        self._newest = reply if isinstance(reply, Answers) else Answers((reply,))
        self._answers.extend(self._newest.answers)

    def take(self, wake: Wake) -> Answer:
        if wake.stop:
            return self._answers.pop()
        if self._deaf and not wake.step:
            return Answer(wake.now)
        answer = self._answers.popleft()
        if answer.position or wake.step:  # a UAV that asks for no position hovers
            self._bound_for = answer.position or wake.position
        if self._newest is not None and self._newest.deaf:
            self._deaf = True
        return answer

    def early_wake(self) -> Wake | None:
        """Given once, when the clock begins on a deaf node's newest answers, so that the next are ready in time."""
        newest = self._newest
        if not self._deaf or newest is None or newest.resume is None or len(self._answers) >= len(newest.answers):
            return None
        self._newest = None
        return Wake(newest.resume, step=True)
