"""`driftband run`: the worker."""

from typing import Annotated

import typer

from worker.cli import service
from worker.cli.detection_options import DetectionFlags, Learned
from worker.cli.flags import takes_flags
from worker.cli.help import KAFKA, option

app = typer.Typer()


@app.command()
@takes_flags
def run(
    detection: DetectionFlags,
    bootstrap_servers: service.BootstrapServers = None,
    input_topics: service.InputTopics = None,
    app_id: service.AppId = None,
    instance_id: service.InstanceId = None,
    start_from: service.StartFrom = None,
    rekey: Annotated[bool | None, option(KAFKA, None, "Rekey the input first, if it is not keyed by series.")] = None,
    http_port: service.HttpPort = None,
    learned: Learned = None,
) -> None:
    """Watch topics of metrics, and publish events exactly once.

    Example: driftband run --input-topics metrics --rules dcgm --rekey

    Start more processes to share the partitions. Each flag is also a variable, such as DRIFTBAND_INPUT_TOPICS, and
    `driftband init` writes them for you. A changed rules file is taken up while it runs, and at once on SIGHUP.

    If it finds nothing, `driftband doctor` checks the input, and `driftband state list` shows which series are
    warming up.
    """
    stop, hangup = service.stop_on_signals(), service.reload_on_hangup()
    from worker.kafka.service import run_worker
    from worker.logs import configure_logs
    from worker.reloading import Plans
    from worker.settings.prometheus import BandsSettings
    from worker.settings.service import WorkerSettings

    settings = WorkerSettings.load(
        bootstrap_servers=bootstrap_servers,
        input_topics=input_topics,
        app_id=app_id,
        instance_id=instance_id,
        start_from=start_from,
        rekey=rekey,
        http_port=http_port,
    )
    detecting = detection.detection_settings(learned=learned)
    plans = Plans(lambda: detecting.plan(rekeyed=settings.rekey), detecting.files, hangup)
    configure_logs(settings.log_level)
    service.collect_garbage_rarely()
    run_worker(settings, plans, stop, bands=BandsSettings.load())
