"""What each command needs of Kafka, and whether this user has it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from worker.doctor.findings import Finding, failure, ok, warning
from worker.kafka.client.inspection import DeniedError, Inspector, TopicFacts
from worker.settings.relay import RelaySettings
from worker.settings.service import ServiceSettings, WorkerSettings

TOPIC, GROUP, TRANSACTIONS = "topic", "group", "transactional id prefix"
READ, WRITE, DESCRIBE, CONFIGS = "Read", "Write", "Describe", "DescribeConfigs"
_OPTIONS = {TOPIC: "--topic", GROUP: "--group", TRANSACTIONS: "--resource-pattern-type prefixed --transactional-id"}


class Need(NamedTuple):
    kind: str
    name: str
    operations: tuple[str, ...]
    optional: tuple[str, ...] = ()
    """Those without which the command runs, though less well."""


def needs_of_run(settings: WorkerSettings) -> list[Need]:
    written = (settings.regimes_topic, settings.dead_letters_topic)
    return [
        *(needs_of_rekey(settings) if settings.rekey else []),
        *(Need(TOPIC, topic, (READ, CONFIGS)) for topic in settings.watched_topics),
        *(Need(TOPIC, settings.state_topic(topic), (READ, WRITE, CONFIGS)) for topic in settings.watched_topics),
        Need(TOPIC, settings.anomalies_topic, (READ, WRITE), optional=(READ,)),
        *(Need(TOPIC, topic, (WRITE,)) for topic in written),
        Need(TOPIC, settings.feedback_topic, (READ,), optional=(READ,)),
        Need(GROUP, settings.app_id, (READ,)),
        Need(TRANSACTIONS, f"{settings.app_id}-", (WRITE,)),
    ]


def needs_of_rekey(settings: WorkerSettings) -> list[Need]:
    return [
        *(Need(TOPIC, topic, (READ,)) for topic in settings.input_topics),
        *(Need(TOPIC, settings.keyed_topic(topic), (WRITE,)) for topic in settings.input_topics),
        Need(TOPIC, settings.dead_letters_topic, (WRITE,)),
        Need(GROUP, settings.rekey_group, (READ,)),
        Need(TRANSACTIONS, f"{settings.rekey_group}-", (WRITE,)),
    ]


def needs_of_relay(settings: RelaySettings) -> list[Need]:
    return [
        *(Need(TOPIC, topic, (READ,)) for topic in settings.event_topics),
        Need(TOPIC, settings.dead_letters_topic, (WRITE,)),
        *(Need(GROUP, settings.relay_group(destination), (READ,)) for destination in settings.urls()),
    ]


def needs_of_ui(settings: ServiceSettings, watched: Iterable[str]) -> list[Need]:
    """Only its charts need the watched topics, their state and the group."""
    charted = [name for topic in watched for name in (topic, settings.state_topic(topic))]
    return [
        Need(TOPIC, settings.anomalies_topic, (READ,)),
        Need(TOPIC, settings.feedback_topic, (READ, WRITE)),
        *(Need(TOPIC, topic, (READ,), optional=(READ,)) for topic in charted),
        Need(GROUP, settings.app_id, (DESCRIBE,), optional=(DESCRIBE,)),
    ]


def readable_topic(inspector: Inspector, name: str) -> TopicFacts | None:
    """None when it is missing, or Kafka says that this user may not read it."""
    try:
        facts = inspector.topic(name)
    except DeniedError:
        return None
    return facts if facts and (facts.operations is None or READ in facts.operations) else None


def check_permissions(inspector: Inspector, needs: Iterable[Need]) -> Iterator[Finding]:
    merged: dict[tuple[str, str], Need] = {}
    for need in needs:
        known = merged.get(need[:2], need)
        merged[need[:2]] = known._replace(operations=tuple(dict.fromkeys(known.operations + need.operations)))
    for need in merged.values():
        yield _check(inspector, need)


def _check(inspector: Inspector, need: Need) -> Finding:
    what = f"on {need.kind} `{need.name}`"
    try:
        if need.kind == TRANSACTIONS:
            granted = frozenset([WRITE] if inspector.may_transact(f"{need.name}doctor-probe") else [])
        elif (facts := inspector.group(need.name) if need.kind == GROUP else inspector.topic(need.name)) is None:
            return ok(f"Describe {what}. The rest can be checked once it exists.")
        elif facts.operations is None:
            return warning(f"Kafka does not say what this user may do {what}.", f"It needs {_listed(need.operations)}.")
        else:
            granted = facts.operations
    except DeniedError:
        # The one operation that does not imply Describe.
        granted = frozenset([CONFIGS] if need.kind == TOPIC and inspector.config(need.name) is not None else [])
    if lacking := [operation for operation in need.operations if operation not in granted]:
        options = " ".join([*(f"--operation {operation}" for operation in lacking), _OPTIONS[need.kind], need.name])
        remedy = f"Run `kafka-acls.sh --add --allow-principal User:NAME {options}`."
        return (warning if set(lacking) <= set(need.optional) else failure)(
            f"This user lacks {_listed(lacking)} {what}.", remedy
        )
    return ok(f"{_listed(need.operations)} {what}")


def _listed(operations: Iterable[str]) -> str:
    return ", ".join(operations)
