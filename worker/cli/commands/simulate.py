"""`driftband simulate`."""

import time
from typing import Annotated

import typer

from worker.cli.service import BootstrapServers, stop_on_signals

app = typer.Typer()
SCRAPE_MS = 15_000
PAST_MINUTES = 15
"""How far into the first fault the past reaches, so that its page shows at once."""


@app.command()
def simulate(
    topic: Annotated[str, typer.Option(help="It is created if it is missing.")],
    scrapes: Annotated[int | None, typer.Option(min=1, help="Stop after this many.")] = None,
    bootstrap_servers: BootstrapServers = None,
) -> None:
    """Keep writing the demo's fleet to a topic: its past up to the first fault at once, then a scrape every 15 s.

    Example: driftband simulate --topic metrics

    Its story repeats every eight hours. To watch it: DRIFTBAND_RULES=dcgm driftband run --rekey --input-topics metrics
    """
    from worker.demo.fleet import MINUTE_MS, Fleet
    from worker.demo.story import FAULTS
    from worker.kafka.client.configuration import Clients
    from worker.kafka.client.topics import Topics
    from worker.kafka.client.writer import TopicWriter
    from worker.logs import configure_logs
    from worker.settings.kafka import KafkaSettings

    configure_logs("warning")
    writer = TopicWriter(Topics(Clients(KafkaSettings.load(bootstrap_servers=bootstrap_servers))), topic)
    fleet = Fleet(int(time.time()) * 1000 - (FAULTS[0].start + PAST_MINUTES) * MINUTE_MS, SCRAPE_MS)
    stop, sent = stop_on_signals(), 0
    if scrapes is None:
        print(f"Writing a simulated fleet to {topic}, until Ctrl-C. `driftband init` will find it.", flush=True)
    while sent != scrapes and not stop.wait(max(fleet.time_ms(sent) / 1000 - time.time(), 0)):
        writer.write((None, message) for message in fleet.scrape(sent))
        sent += 1
    writer.flush()
    print(f"Wrote {sent} scrapes to {topic}.")
