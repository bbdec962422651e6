"""From a request to the parts that are to be replayed, with all that can be refused before the long work."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from schemas.errors import DriftbandError
from worker.backtest.labels.known import Known
from worker.backtest.replay.candidates import Candidate, make_candidates
from worker.backtest.request import Request
from worker.backtest.sources.grouping import group_files, name_files
from worker.backtest.sources.parts import Part
from worker.backtest.sources.prometheus_api import Prometheus, parse_selectors
from worker.backtest.sources.prometheus_part import PrometheusPart
from worker.backtest.sources.topic_parts import TopicPart
from worker.backtest.sources.topic_probe import probe_topic
from worker.backtest.sources.window import written
from worker.files import find_files, for_rules
from worker.files.paths import allow_open_files
from worker.kafka.client.configuration import Clients
from worker.kafka.client.topics import Topics
from worker.kafka.readers.ranges import visible_topics
from worker.settings.kafka import check_name
from worker.settings.prometheus import PrometheusSettings


class Inputs(NamedTuple):
    name: str
    parts: list[Part]
    candidates: list[Candidate]
    notes: list[str]


def prepare(request: Request, known: Sequence[Known] = ()) -> Inputs:
    """No Kafka client outlives the call, since processes are forked next."""
    for flag, topic in ("--topic", request.topic), ("--output-topic", request.output_topic):
        try:
            if topic is not None:
                check_name(topic)
        except ValueError as error:
            raise DriftbandError(f"{flag}: {error}.") from None
    _refuse_overwriting(request)
    if request.prometheus is not None:
        return _of_prometheus(request, request.prometheus)
    return _of_topic(request, request.topic) if request.topic else _of_files(request, known)


def _of_files(request: Request, known: Sequence[Known]) -> Inputs:
    candidates = _candidates(request, rekeyed=False)
    # A folder may hold the known incidents, a learned file, or the events of the last run.
    named = request.known, *request.detection.files, *request.compare, *request.outputs.values()
    others = {_resolved(path) for path in named if path}
    paths = [path for path in find_files(request.files) if path.resolve() not in others]
    if not paths:
        raise DriftbandError(f"{' '.join(request.files)} has no file of samples. Check the path.")
    allow_open_files(len(paths))
    plans = [candidate.plan for candidate in candidates if candidate.swept_rate is None]
    patterns = [*request.series, *(incident.series for incident in known)]
    options = for_rules(request.file_options, [] if request.vector else plans, patterns)
    files = name_files(paths, options, request.file_name, request.vector)
    parts = group_files(files, request.group_files, plans, request.jobs)
    training = sum(file.is_training for file in files)
    notes = [f"Files named *.train warm up their namesakes, and are not reported: {training:,}."] * bool(training)
    name = request.files[0] if len(request.files) == 1 else f"{len(paths):,} files"
    return Inputs(name, list(parts), candidates, notes)


def _of_topic(request: Request, topic: str) -> Inputs:
    settings, format = request.kafka, request.detection.format
    candidates = _candidates(request, rekeyed=bool(settings.rekey))
    topics = Topics(Clients(settings))
    ranges, is_unkeyed, notes = probe_topic(topics, topic, request.window, format)
    if not (is_unkeyed if settings.rekey is None else settings.rekey):
        parts = [TopicPart(settings, topic, format, {number: offsets}) for number, offsets in ranges.items() if offsets]
        return Inputs(f"topic {topic}", list(parts), candidates, notes)
    if settings.rekey is None:
        notes.append(f"`{topic}` is not keyed by series, so it is read as `run --rekey` would. --no-rekey stops that.")
    keyed = visible_topics(topics).get(settings.rekey_topic or f"{settings.app_id}.keyed.{topic}")
    part = TopicPart(settings, topic, format, ranges, keyed or settings.rekey_partitions or len(ranges))
    return Inputs(f"topic {topic}", [part], _candidates(request, rekeyed=True), notes)


def _of_prometheus(request: Request, url: str) -> Inputs:
    settings, now_ms = PrometheusSettings.load(), time.time_ns() // 10**6
    if request.window.from_ms >= now_ms:
        raise DriftbandError(f"--from is {written(request.window.from_ms)}, which is yet to come. Set it earlier.")
    window = request.window._replace(to_ms=min(request.window.to_ms, now_ms))
    part = PrometheusPart(url, settings, parse_selectors(request.series), window)
    return Inputs(str(Prometheus(url, settings)), [part], _candidates(request, rekeyed=False), [])


def _candidates(request: Request, rekeyed: bool) -> list[Candidate]:
    return make_candidates(request.detection, request.compare, request.sweep or request.budget is not None, rekeyed)


def _refuse_overwriting(request: Request) -> None:
    named = *request.files, *request.compare, request.known, *request.detection.files
    read = {_resolved(name) for name in named if name}
    for flag, path in request.outputs.items():
        if _resolved(path) in read and path.is_file():
            raise DriftbandError(f"{flag} {path} would overwrite an input. Give it another path.")


def _resolved(path: str | Path) -> Path:
    return Path(path).expanduser().resolve()
