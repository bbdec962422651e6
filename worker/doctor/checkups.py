"""The checks for each command, in order. A check that cannot be made is a failure, and the others go on."""

from collections.abc import Iterator
from itertools import chain

from schemas.errors import DriftbandError
from schemas.plan import Plan
from worker.doctor import permissions
from worker.doctor.cluster import check_releases
from worker.doctor.derived import check_meeting, check_results
from worker.doctor.findings import Finding, Grade, failure, ok, warning
from worker.doctor.input import check_format, check_keys, check_rules
from worker.doctor.multiplying import check_multiplying
from worker.doctor.needs import check_needs
from worker.doctor.permissions import check_permissions, readable_topic
from worker.doctor.sampling import Sampled, sample_topic, sources_of
from worker.doctor.topics import TopicChecks
from worker.endpoint import Outcome
from worker.kafka.client.configuration import Clients
from worker.kafka.client.inspection import DeniedError, Inspector
from worker.kafka.client.topics import Topics
from worker.kafka.client.versions import releases
from worker.kafka.readers.partitions import PartitionReader
from worker.kafka.readers.ranges import visible_topics
from worker.relay import alertmanager, webhook
from worker.settings.kafka import KafkaSettings
from worker.settings.relay import ALERTMANAGER, WEBHOOK, RelaySettings
from worker.settings.service import WorkerSettings
from worker.settings.ui import UiSettings

Sections = Iterator[tuple[str, Iterator[Finding]]]
"""Each has a title. Its findings must be read before the next is asked for."""


class Checkup:
    """Connects when it is made. Raises DriftbandError if it cannot."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._clients = Clients(settings)
        self._kafka = Topics(self._clients)
        self._inspector = Inspector(self._kafka)
        self._topics = TopicChecks(self._inspector, settings)

    def of_run(self, settings: WorkerSettings, plan: Plan, sample: int) -> Sections:
        yield from self._access(permissions.needs_of_run(settings))
        checks = self._rekey_topics(settings) if settings.rekey else self._inputs(settings)
        checks += [self._topics.watched(topic, settings) for topic in settings.watched_topics]
        checks += [self._topics.events(topic) for topic in (settings.anomalies_topic, settings.regimes_topic)]
        checks += [self._topics.present(settings.dead_letters_topic)]
        checks += [self._topics.feedback(settings.feedback_topic, is_needed=False)]
        checks += [self._topics.progress(settings.app_id, settings.watched_topics)]
        yield "Topics", _guarded(*checks)
        yield from self._input(settings, plan, sample, is_rekeyed=settings.rekey)

    def of_rekey(self, settings: WorkerSettings, plan: Plan, sample: int) -> Sections:
        yield from self._access(permissions.needs_of_rekey(settings))
        yield "Topics", _guarded(*self._rekey_topics(settings), self._topics.present(settings.dead_letters_topic))
        yield from self._input(settings, plan, sample, is_rekeyed=True)

    def of_relay(self, settings: RelaySettings) -> Sections:
        yield from self._access(permissions.needs_of_relay(settings))
        checks = [*map(self._topics.events, settings.event_topics), self._topics.present(settings.dead_letters_topic)]
        checks += [self._topics.progress(settings.relay_group(name), settings.event_topics) for name in settings.urls()]
        yield "Topics", _guarded(*checks)
        yield "Destinations", _guarded(_check_destinations(settings))

    def of_ui(self, settings: UiSettings) -> Sections:
        """The UI finds each input through its events, and here the state topics name them."""
        prefix = settings.state_topic("")
        watched = [name.removeprefix(prefix) for name in sorted(visible_topics(self._kafka)) if name.startswith(prefix)]
        yield from self._access(permissions.needs_of_ui(settings, watched))
        checks = [self._topics.events(settings.anomalies_topic), self._topics.feedback(settings.feedback_topic, True)]
        remedy = f"Start the worker, or allow this user Read on `{prefix}*` and on the topics that the worker watches."
        unseen = [] if watched else [warning("This user sees no state topic, so the UI can draw no chart.", remedy)]
        yield "Topics", _guarded(*checks, iter(unseen))
        yield "Access", _guarded(_check_ui_access(settings))

    def _access(self, needs: list[permissions.Need]) -> Sections:
        given = self._settings.kafka
        protocol = given.get("security.protocol", "plaintext").upper()
        mechanism = given.get("sasl.mechanism") or given.get("sasl.mechanisms")
        login = f" and {mechanism}" if mechanism and "SASL" in protocol else ""
        text = f"Kafka at {self._settings.bootstrap_servers}, by {protocol}{login}"
        connected = ok(f"{text}: brokers {self._inspector.cluster()[1]}")
        yield "Connection", chain([connected], check_releases(releases(self._settings)))
        yield "Permissions", _guarded(check_permissions(self._inspector, needs))

    def _inputs(self, settings: WorkerSettings) -> list[Iterator[Finding]]:
        return [self._topics.present(topic, is_ours=False) for topic in settings.input_topics]

    def _rekey_topics(self, settings: WorkerSettings) -> list[Iterator[Finding]]:
        keyed = map(self._topics.present, dict.fromkeys(map(settings.keyed_topic, settings.input_topics)))
        return [*self._inputs(settings), *keyed, self._topics.progress(settings.rekey_group, settings.input_topics)]

    def _input(self, settings: WorkerSettings, plan: Plan, records: int, is_rekeyed: bool) -> Sections:
        found: list[Sampled] = []

        def check(topic: str) -> Iterator[Finding]:
            group = settings.rekey_group if is_rekeyed else settings.app_id
            if sampled := self._sample(topic, group, plan, records):
                found.append(sampled)
                yield from check_format(sampled, plan)
                yield from [] if is_rekeyed else check_keys(sampled, plan)

        yield "Input", _guarded(*map(check, settings.input_topics))
        sources = sources_of(found)
        yield "Rules", check_rules(sources, plan)
        yield "Faults that can be seen", check_needs(sources, plan)
        yield "Memory", check_multiplying(found, plan)
        if plan.derive:
            watched = settings.keyed_topic if is_rekeyed else None
            yield "Derived series", chain(check_meeting(found, plan, watched), check_results(sources, plan))

    def _sample(self, topic: str, group: str, plan: Plan, records: int) -> Sampled | None:
        """None when an earlier finding says why the topic cannot be read."""
        if (facts := readable_topic(self._inspector, topic)) is None:
            return None
        try:
            self._inspector.group(group)
        except DeniedError:
            return None
        with PartitionReader(self._clients, group) as reader:
            return sample_topic(reader, self._inspector.held(topic, facts.partitions), plan.format, records)


def _check_destinations(settings: RelaySettings) -> Iterator[Finding]:
    urls = settings.urls()
    if not urls:
        yield failure("The relay has nowhere to deliver.", "Set DRIFTBAND_ALERTMANAGER_URLS or DRIFTBAND_WEBHOOK_URL.")
    for endpoint in alertmanager.endpoints(settings) if ALERTMANAGER in urls else []:
        answer = endpoint.post(b"[]", alertmanager.HEADERS)
        if answer.outcome is Outcome.DELIVERED:
            yield ok(f"Alertmanager at {endpoint.address} takes an empty list of alerts")
        else:
            remedy = "Check that it is up, and DRIFTBAND_ALERTMANAGER_URLS with its token, password or certificates."
            yield failure(f"Alertmanager at {endpoint.address} takes no alerts: {answer.detail}", remedy)
    for endpoint in webhook.endpoints(settings) if WEBHOOK in urls else []:
        yield ok(f"The webhook at {endpoint.address} has sound settings. It was not called, as that could page")


def _check_ui_access(settings: UiSettings) -> Iterator[Finding]:
    settings.check_access()
    yield ok(f"The UI may listen on {settings.ui_host}, port {settings.ui_port}")


def _guarded(*checks: Iterator[Finding]) -> Iterator[Finding]:
    for check in checks:
        try:
            yield from check
        except DriftbandError as error:
            yield Finding(Grade.FAILURE, str(error))
