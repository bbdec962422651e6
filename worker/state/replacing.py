"""What it takes to put other state in the place of an app's, from an export or from Prometheus."""

from schemas.errors import DriftbandError
from worker.engine.incidents.documents import incident_of
from worker.kafka.tools.stored import Store, Stored
from worker.state.loading import reminders


def load_to_replace(store: Store, topic: str, may_replace: bool) -> list[Stored]:
    before = [store.load(one, may_be_corrupt=True) for one in store.partition_ids(topic)]
    if not may_replace and any(len(stored.keys) > 1 for stored in before):
        raise DriftbandError(
            f"App `{store.settings.app_id}` already has state for `{topic}`. Add --replace to overwrite it."
        )
    return before


def reconcile_incidents(store: Store, before: list[Stored], after: list[Stored]) -> None:
    """Tell subscribers of the incidents that end with the old state, and of those that come with the new."""
    if published := store.published(after[0].partition_id):
        for stored in after:
            if stored.engine is not None:
                stored.engine.withdraw_ended(published)
    known = {incident for stored in before for incident in reminders(stored.engine)}
    current = {incident for stored in after for incident in reminders(stored.engine)}
    for stored in before:
        if stored.engine is not None:
            closings = stored.engine.forget(list(stored.engine.names()))
            store.publish(after[-1], (event for event in closings if incident_of(event.id) not in current))
    for stored in after:
        store.publish(stored, (event for incident, event in reminders(stored.engine).items() if incident not in known))
