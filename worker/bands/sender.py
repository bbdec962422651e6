"""The thread that posts bands to the receiver. Detection never waits for it."""

import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import compress

import structlog

from worker.bands.backlog import Backlog
from worker.bands.points import HEADERS, Point, encode
from worker.bands.tap import Bands, Tap
from worker.endpoint import Answer, Endpoint, Outcome
from worker.engine.engine import Engine
from worker.logs import Every
from worker.metrics import Metrics
from worker.settings.login import check_url, login_of
from worker.settings.prometheus import BandsSettings

log = structlog.get_logger()

MOST_WAITING = 200_000
"""Samples, of 56 bytes each: five minutes of 10,000 series that report every 15 seconds."""
REQUEST_SAMPLES = 400
"""Five figures each make the 2,000 that Prometheus itself sends at once."""
GATHER_SECONDS = 0.5
"""A request that is not full waits so long for more, which is little beside a scrape."""
CPU_SHARE = 0.25
"""The most of a core that sending takes. It shares the interpreter with detection, which comes first."""
TIMEOUT_MS = 30_000
"""Prometheus' own for remote write."""
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.25, 30.0
"""Between tries. A receiver that is back is found long before the backlog has filled."""
STOP_SECONDS = 2
"""How long a worker that stops waits for its last bands to go."""
AHEAD_MS = 5 * 60_000
"""Prometheus takes its time from the newest sample, and one far ahead would have it refuse its own scrapes."""
MOST_SPLITS = 12
"""Enough to halve a request down to one sample, and no flood when every sample is refused."""
OUTCOMES = ("sent", "dropped", "refused", "untimely")


class Sender:
    """Raises DriftbandError when it is made, if the settings are wrong."""

    def __init__(self, url: str, settings: BandsSettings, app_id: str, metrics: Metrics) -> None:
        check_url(url, "DRIFTBAND_BANDS_URL", "DRIFTBAND_BANDS")
        self._endpoint = Endpoint(url, login_of(settings, "bands"), TIMEOUT_MS)
        self._selectors, self._max_age_ms, self._app_id = settings.selectors, settings.bands_max_age, app_id
        self._counts = {outcome: metrics.band_samples.labels(outcome) for outcome in OUTCOMES}
        self._backlog = Backlog(MOST_WAITING)
        self._stop, self._warnings = threading.Event(), Every(60)
        self._thread = threading.Thread(target=self._run, name="bands", daemon=True)
        self._thread.start()
        log.info("Sending bands", to=self._endpoint.address, series=settings.bands_series)

    def tap(self, engine: Engine) -> Tap:
        return Tap(engine, self._selectors, self._app_id, self._offer)

    def close(self) -> None:
        self._stop.set()
        self._thread.join(STOP_SECONDS)

    def _offer(self, bands: Bands) -> None:
        oldest_ms, latest_ms = self._timely()
        is_timely = (oldest_ms <= bands.time_ms) & (bands.time_ms <= latest_ms)
        if not is_timely.all():
            self._counts["untimely"].inc(int((~is_timely).sum()))
            bands = Bands(list(compress(bands.series, is_timely)), bands.time_ms[is_timely], bands.figures[is_timely])
        if bands.series:
            self._counts["dropped"].inc(self._backlog.add(bands))

    def _timely(self) -> tuple[int, int]:
        now_ms = time.time_ns() // 10**6
        return now_ms - self._max_age_ms, now_ms + AHEAD_MS

    def _run(self) -> None:
        while not self._stop.is_set() or len(self._backlog):
            if len(self._backlog) < REQUEST_SAMPLES:
                self._stop.wait(GATHER_SECONDS)
            started = time.thread_time()
            points = self._in_order(self._backlog.take(REQUEST_SAMPLES))
            if points and not self._deliver(points):
                return
            self._stop.wait((time.thread_time() - started) * (1 / CPU_SHARE - 1))

    def _in_order(self, points: list[Point]) -> list[Point]:
        """Leave out what has grown too old while it waited, and what follows a clock that was set back."""
        oldest_ms, kept = self._timely()[0], []
        for point in points:
            if point.time_ms >= oldest_ms and point.time_ms > point.series.sent_ms:
                point.series.sent_ms = point.time_ms
                kept.append(point)
        self._counts["untimely"].inc(len(points) - len(kept))
        return kept

    def _deliver(self, points: list[Point]) -> bool:
        """Prometheus refuses a whole request for one sample, so its halves are tried. False if stopped meanwhile."""
        left, splits = [points], 0
        while left:
            answer = self._post(some := left.pop())
            if answer.outcome is Outcome.FAILED:
                return False
            if answer.outcome is Outcome.DELIVERED:
                self._counts["sent"].inc(len(some))
            elif len(some) > 1 and splits < MOST_SPLITS:
                left += some[len(some) // 2 :], some[: len(some) // 2]
                splits += 1
            else:
                self._counts["refused"].inc(len(some))
                self._warn("The receiver refused some bands", answer)
        return True

    def _post(self, points: list[Point]) -> Answer:
        """Fails only when the worker stops."""
        body, pause = encode(points), FIRST_PAUSE_SECONDS
        while (answer := self._endpoint.post(body, HEADERS)).outcome is Outcome.FAILED:
            self._warn("Cannot send bands; trying again, and dropping the oldest when too many wait", answer)
            if self._stop.wait(min(max(pause, answer.retry_after), LONGEST_PAUSE_SECONDS)):
                break
            pause = min(2 * pause, LONGEST_PAUSE_SECONDS)
        return answer

    def _warn(self, message: str, answer: Answer) -> None:
        if self._warnings.due(message):
            log.warning(message, to=self._endpoint.address, cause=answer.detail)


@contextmanager
def sending_bands(settings: BandsSettings | None, app_id: str, metrics: Metrics) -> Iterator[Sender | None]:
    """Yields None, and starts nothing, unless the settings name a receiver. Raises DriftbandError."""
    if settings is None or settings.bands_url is None:
        yield None
        return
    with closing(Sender(settings.bands_url.get_secret_value().strip(), settings, app_id, metrics)) as sender:
        yield sender
