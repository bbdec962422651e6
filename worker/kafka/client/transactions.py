"""The transactional producer: records and input offsets are committed together, or not at all."""

import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial

import structlog
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from schemas.errors import DriftbandError
from worker.health import Step
from worker.kafka.client import errors
from worker.kafka.client.configuration import Clients
from worker.kafka.client.errors import RejoinError
from worker.kafka.client.output import Record
from worker.kafka.client.topics import LARGEST_SNAPSHOT_RECORD
from worker.logs import Every

log = structlog.get_logger()

TIMEOUT_MS = 20_000
"""A dead worker's transaction holds up subscribers for this long, and a partition's snapshot must fit in it."""
CALL_SECONDS = 2.0
"""How long a call may take that can be repeated, or done without."""
UNTIL_DONE = -1
"""The timeout of each call within a transaction. librdkafka warns that with any other it can lose track of its state
when a request fails, and it then ends the process."""
FLUSH_SECONDS = 0.02
"""A flush of over 0.2 s goes on calling back after a fatal error, such as being fenced, and raises SystemError."""
STOP_SECONDS = 4.0
"""How long one call may wait for Kafka once the step is told to stop."""
_NOT_A_MEMBER = (KafkaError.ILLEGAL_GENERATION, KafkaError.UNKNOWN_MEMBER_ID, KafkaError.STALE_MEMBER_EPOCH)
_FENCED = (KafkaError._FENCED, KafkaError.PRODUCER_FENCED, KafkaError.INVALID_PRODUCER_EPOCH)


class SupplantedError(RejoinError):
    """Fenced before the transaction could have timed out, so probably by another process with the same id."""


class TimeoutRefusedError(DriftbandError):
    """The broker's `transaction.max.timeout.ms` is lower than what was asked for."""


class Transactions:
    def __init__(self, clients: Clients, transactional_id: str, step: Step) -> None:
        self._producer = clients.producer(
            {
                "transactional.id": transactional_id,
                "transaction.timeout.ms": TIMEOUT_MS,
                "message.max.bytes": LARGEST_SNAPSHOT_RECORD,
                # A commit flushes at once, so this only lets batches fill.
                "linger.ms": 50,
                # The default, a gigabyte, would hold a copy of a whole snapshot.
                "queue.buffering.max.kbytes": 32 << 10,
            }
        )
        self._step = step
        self._timeout = int(clients.settings.kafka.get("transaction.timeout.ms", TIMEOUT_MS)) / 1000
        self._deadline = float("inf")

    def start(self) -> None:
        """Settle what an earlier producer with this id left open. Waits for Kafka until the step is stopped."""
        hint = "If the brokers are up, check that there are transaction.state.log.replication.factor of them."
        try:
            self._call("start transactions", partial(self._producer.init_transactions, CALL_SECONDS), hint=hint)
        except KafkaException as error:
            raise self._explain(error.args[0], "start transactions") from None

    def commit(self, offsets: list[TopicPartition], membership: object, records: Iterable[Record]) -> bool:
        """Return False if the group refused the offsets: nothing was written, and the same commit may be tried again.

        Raises RejoinError when the outcome is in doubt, and DriftbandError for what the user must mend.
        """
        assert offsets, "Only its offsets stop a zombie's transaction."
        self._deadline = time.monotonic() + self._timeout
        try:
            self._producer.begin_transaction()
            # Offsets go in first, so that a zombie is refused before it writes.
            if not self._send_offsets(offsets, membership):
                self._call("abort", self._abort)
                return False
            self._produce(records)
            self._call("commit", partial(self._producer.commit_transaction, UNTIL_DONE))
        except KafkaException as error:
            # If it succeeds, subscribers are spared a wait for the transaction's timeout.
            wait([_in_thread(self._abort)], CALL_SECONDS)
            raise self._explain(error.args[0], "commit") from None
        return True

    def poll(self) -> None:
        self._producer.poll(0)

    def look_up(self, topic: str) -> None:
        """The producer would go on taking the topic for missing, or its leaders for unchanged, for half a minute."""
        with suppress(KafkaException):
            self._producer.list_topics(topic, CALL_SECONDS)

    def close(self) -> None:
        """A commit that was left waiting fails if this drops any of its records."""
        self._producer.purge(blocking=False)

    def _send_offsets(self, offsets: list[TopicPartition], membership: object) -> bool:
        send = partial(self._producer.send_offsets_to_transaction, offsets, membership, UNTIL_DONE)
        try:
            self._call("take the offsets", send)
        except KafkaException as error:
            if error.args[0].code() in _NOT_A_MEMBER and error.args[0].txn_requires_abort():
                return False
            raise
        return True

    def _produce(self, records: Iterable[Record]) -> None:
        produce = self._producer.produce
        for topic, value, key, partition, headers in records:
            while True:
                try:
                    produce(topic, value, key, partition, headers=headers)  # type: ignore[arg-type]
                    break
                except BufferError:
                    self._wait_for_room()
                except KafkaException as error:
                    if error.args[0].code() in (KafkaError._STATE, KafkaError._FATAL):
                        # The transaction has failed meanwhile. Only a transactional call raises with the cause.
                        self._producer.begin_transaction()
                    raise

    def _wait_for_room(self) -> None:
        self._step.beat()
        if time.monotonic() > self._deadline:
            raise RejoinError("Kafka did not take the records within the transaction timeout")
        self._producer.flush(FLUSH_SECONDS)

    def _abort(self) -> None:
        self._producer.abort_transaction(UNTIL_DONE)

    def _call(self, doing: str, call: Callable[[], None], **about: str) -> None:
        """Make a call from a thread, and again while its error allows. Raises RejoinError once it is overdue.

        The thread is then left behind. Whatever it goes on to do, the next producer with this id settles.
        """
        started, reports, cause = time.monotonic(), Every(10), ""

        def go_on_waiting() -> None:
            self._step.beat()
            self.poll()
            if self._is_overdue(started):
                raise RejoinError(f"Kafka did not {doing} in time{cause and ': '}{cause}")
            if (waited := time.monotonic() - started) > STOP_SECONDS and reports.due():
                log.warning("Waiting for Kafka", step=self._step.name, seconds=round(waited), **about)

        while True:
            self._step.beat()
            outcome = _in_thread(call)
            while not wait([outcome], 0.25).done:
                go_on_waiting()
            try:
                return outcome.result()
            except KafkaException as error:
                if not error.args[0].retriable():
                    raise
                cause = error.args[0].str()
            go_on_waiting()
            time.sleep(0.02)

    def _is_overdue(self, started: float) -> bool:
        now = time.monotonic()
        return now > self._deadline or (self._step.stop.is_set() and now > started + STOP_SECONDS)

    def _explain(self, error: KafkaError, doing: str) -> Exception:
        errors.raise_if_denied(error, f"{doing}: {error.str()}")
        if error.code() in (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE):
            return DriftbandError(
                f"A record is too large for Kafka, so nothing was committed: {error.str()}. Raise max.message.bytes "
                "on the topic, and DRIFTBAND_KAFKA__MESSAGE_MAX_BYTES with it. Or lower DRIFTBAND_KAFKA__BATCH_SIZE."
            )
        if error.code() == KafkaError.INVALID_TRANSACTION_TIMEOUT:
            return TimeoutRefusedError(f"Cannot {doing}: {error.str()}. Lower DRIFTBAND_KAFKA__TRANSACTION_TIMEOUT_MS.")
        is_supplanted = error.code() in _FENCED and time.monotonic() < self._deadline
        return (SupplantedError if is_supplanted else RejoinError)(f"Cannot {doing}: {error.str()}")


def _in_thread(call: Callable[[], None]) -> Future[None]:
    """An executor's thread would keep the process from ending while Kafka is away."""
    outcome = Future[None]()

    def settle() -> None:
        try:
            call()
            outcome.set_result(None)
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=settle, name="transaction", daemon=True).start()
    return outcome
