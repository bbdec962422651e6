"""Settings of the commands that run until they are stopped."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ByteSize, Field, model_validator

from schemas.durations import Duration
from worker.memory import MIB, Shares, default_limit
from worker.settings.kafka import KafkaSettings, check_name

TopicName = Annotated[str, AfterValidator(check_name)]
_LOWER_CASE = BeforeValidator(lambda text: text.lower() if isinstance(text, str) else text)
LEAST_MEMORY = 384 * MIB
"""An idle worker with its buffers, and a few thousand series."""


def _split(names: object) -> object:
    if not isinstance(names, str):
        return names
    return tuple(dict.fromkeys(filter(None, map(str.strip, names.split(",")))))


def _with_unit(size: object) -> object:
    """Kubernetes writes `2Gi`."""
    return f"{size}B" if isinstance(size, str) and size.endswith("i") else size


def _enough_memory(size: int) -> int:
    if size < LEAST_MEMORY:
        raise ValueError(f"a worker needs {LEAST_MEMORY // MIB}MiB or more; write a size with its unit, such as 2GiB")
    return size


class ServiceSettings(KafkaSettings):
    instance_id: str | None = Field(None, max_length=200)
    http_port: int | None = Field(None, ge=0, le=65535)
    http_host: str = "0.0.0.0"
    liveness_timeout: Duration = Field("2m", validate_default=True, gt=0)
    log_level: Annotated[Literal["debug", "info", "warning", "error"], _LOWER_CASE] = "info"

    @property
    def anomalies_topic(self) -> str:
        return f"{self.app_id}.anomalies"

    @property
    def regimes_topic(self) -> str:
        return f"{self.app_id}.regimes"

    @property
    def dead_letters_topic(self) -> str:
        return f"{self.app_id}.dead-letters"

    @property
    def feedback_topic(self) -> str:
        return f"{self.app_id}.feedback"

    @property
    def output_topics(self) -> tuple[str, ...]:
        """What a worker writes, beside its state."""
        return self.anomalies_topic, self.regimes_topic, self.dead_letters_topic

    @property
    def event_source(self) -> str:
        """The `source` of its CloudEvents."""
        return f"/driftband/{self.app_id}"

    def state_topic(self, topic: str) -> str:
        return f"{self.app_id}.state.{topic}"


class WorkerSettings(ServiceSettings):
    """For `run` and `rekey`."""

    input_topics: Annotated[tuple[TopicName, ...], BeforeValidator(_split), Field(min_length=1)]
    start_from: Annotated[Literal["earliest", "latest"], _LOWER_CASE] = "earliest"
    commit_interval: Duration = Field("100ms", validate_default=True)
    snapshot_interval: Duration = Field("5m", validate_default=True, gt=0)
    snapshot_records: int = Field(2_000_000, gt=0)
    memory_limit: Annotated[ByteSize, BeforeValidator(_with_unit), AfterValidator(_enough_memory)] | None = None
    """By default the container's, else a share of the machine's."""
    rekey: bool = False
    rekey_topic: TopicName | None = None
    rekey_partitions: int | None = Field(None, gt=0)
    rekey_layout: Annotated[Literal["samples", "batches"], _LOWER_CASE] = "samples"
    rekey_lead: Duration = Field("5s", validate_default=True)
    rekey_wait: Duration = Field("10s", validate_default=True)

    @property
    def memory(self) -> Shares:
        return Shares(self.memory_limit or default_limit(), self.rekey)

    @property
    def rekey_group(self) -> str:
        return f"{self.app_id}.rekey"

    @property
    def watched_topics(self) -> tuple[str, ...]:
        """The topics that the detectors read."""
        return tuple(dict.fromkeys(map(self.keyed_topic, self.input_topics))) if self.rekey else self.input_topics

    def keyed_topic(self, topic: str) -> str:
        return self.rekey_topic or f"{self.app_id}.keyed.{topic}"

    @model_validator(mode="after")
    def _check_topics(self) -> Self:
        if looped := {*self.output_topics, self.feedback_topic, self.rekey_topic}.intersection(self.input_topics):
            raise ValueError(f"Driftband writes to `{looped.pop()}`, so it cannot be in DRIFTBAND_INPUT_TOPICS too.")
        for topic in self.watched_topics:
            check_name(self.state_topic(topic))
        return self
