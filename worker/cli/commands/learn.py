"""`driftband learn`: fits the detector to what a team says was real."""

from pathlib import Path
from typing import Annotated

import typer

from schemas.errors import DriftbandError
from worker.cli.flags import takes_flags
from worker.cli.help import option
from worker.cli.input_options import SCORES, InputFlags, prepare_to_replay

app = typer.Typer()


@app.command()
@takes_flags
def learn(
    flags: InputFlags,
    out: Annotated[Path, option("Output", "FILE", "The learned file to write. - is standard output.")],
    feedback: Annotated[
        bool, option(SCORES, None, "Learn from the feedback topic. Default: when no input is named.", "--feedback")
    ] = False,
) -> None:
    """Learn which incidents are real, and write a file for --learned.

    Example: driftband learn --out learned.json
    Example: driftband learn exports/ --known incidents.csv --out learned.json

    It learns from feedback, labels or known incidents, tests itself on later data, and keeps the default where it finds
    no gain. Here --learned names an older file, whose weights stay for the metrics that nothing is learned for. See
    docs/learning.md.

    If it finds too little feedback, judge more incidents in `driftband ui`.
    """
    from schemas.learned_file import read_learned
    from worker.learn.judgements import read_judgements
    from worker.learn.run import LearnRequest, run_learn
    from worker.learn.weights import NOTHING

    prepare_to_replay()
    has_input = bool(flags.files) or flags.topic is not None or flags.prometheus is not None
    if flags.known and (feedback or not has_input):
        raise DriftbandError("--known is the truth of files, a --topic or --prometheus, and goes without --feedback.")
    older = read_learned(Path(flags.learned)) if flags.learned else NOTHING
    judgements = read_judgements(flags.kafka_settings()) if feedback or not has_input else None
    topics = [flags.topic] if has_input or judgements is None else judgements.topics
    if not topics:
        raise DriftbandError("The feedback names no topic that exists. Name the input: --topic, --prometheus or files.")
    default = flags.detection_settings().model_copy(update={"learned": None})
    requests = [LearnRequest(**vars(flags.request(topic=topic, detection=default)), out=out) for topic in topics]
    run_learn(requests, judgements, older)
