"""Makes the requests to one endpoint in a thread, so that a slow one holds up neither the loop nor the others."""

import random
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Generic, TypeVar

import structlog

from worker.endpoint import Answer, Endpoint, Outcome
from worker.health import Step
from worker.logs import Every

log = structlog.get_logger()

Item = TypeVar("Item")
Post = Callable[[bytes, Mapping[str, str]], Answer]

FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.25, 30
"""A blip hardly delays a page, and a target that is back after an outage is found within half a minute."""
LONGEST_RETRY_AFTER_SECONDS = 3600
"""A wrong Retry-After must not stop delivery for good."""
REPORT_SECONDS = 60
"""The first delivery is logged at once, so that a new user sees that it works. Later ones are summed up."""
TASK_SECONDS = 0.5
"""A task stops after this long, so that what it delivered is committed, and news gets its turn."""


class Sender(Generic[Item]):
    """Runs one task at a time. A task posts, stops at the first failure, and returns an answer for each item."""

    def __init__(self, endpoint: Endpoint, number: int, step: Step) -> None:
        self._endpoint = endpoint
        self._step = step
        self._target = (step.name, str(number))
        self._thread = ThreadPoolExecutor(1, step.name)
        self._task: Future[list[tuple[Item, Answer]]] | None = None
        self._pause = self._resume_at = 0.0
        self.failures = 0
        """How many requests in a row have failed."""
        self._warnings, self._reports = Every(30), Every(REPORT_SECONDS)
        self._unreported = 0
        step.metrics.relay_failing.labels(*self._target).set(0)
        for outcome in Outcome:
            step.metrics.relay_requests.labels(*self._target, outcome.value)

    @property
    def is_free(self) -> bool:
        return self._task is None and time.monotonic() >= self._resume_at

    def send(self, task: Callable[[Post], list[tuple[Item, Answer]]]) -> None:
        self._task = self._thread.submit(task, self._post)

    def collect(self, seconds: float = 0) -> list[tuple[Item, Answer]]:
        """Return the answers of the task, if it has ended. After a failure, the sender is not free for a while."""
        if self._task is None or not wait([self._task], seconds).done:
            return []
        answers, self._task = self._task.result(), None
        # Under load nearly every task ends in a failure. The pause grows only while nothing gets through.
        if answers and answers[0][1].outcome is not Outcome.FAILED and self.failures:
            self._pause = self.failures = 0
            if self._warnings.due("recovery"):
                log.info("Delivering again", step=self._step.name, to=self._endpoint.address)
        self._report(sum(answer.outcome is Outcome.DELIVERED for _, answer in answers))
        if answers and answers[-1][1].outcome is Outcome.FAILED:
            self._back_off(answers[-1][1])
        self._step.metrics.relay_failing.labels(*self._target).set(self.failures > 0)
        return answers

    def close(self) -> None:
        self._thread.shutdown(wait=False)

    def _post(self, body: bytes, headers: Mapping[str, str]) -> Answer:
        answer = self._endpoint.post(body, headers)
        self._step.metrics.relay_requests.labels(*self._target, answer.outcome.value).inc()
        return answer

    def _report(self, delivered: int) -> None:
        self._unreported += delivered
        if delivered and self._reports.due():
            log.info("Delivered", step=self._step.name, to=self._endpoint.address, count=self._unreported)
            self._unreported = 0

    def _back_off(self, failure: Answer) -> None:
        self.failures += 1
        self._pause = min(max(2 * self._pause, FIRST_PAUSE_SECONDS), LONGEST_PAUSE_SECONDS)
        seconds = max(self._pause * random.uniform(0.75, 1), min(failure.retry_after, LONGEST_RETRY_AFTER_SECONDS))
        self._resume_at = time.monotonic() + seconds
        if self._warnings.due():
            about = {"to": self._endpoint.address, "cause": failure.detail, "pause_seconds": round(seconds, 1)}
            log.warning("Cannot deliver; retrying", step=self._step.name, **about)
