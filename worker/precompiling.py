"""Compiles a plan's kernels ahead of the first sample."""

import numpy as np

from schemas.plan import Plan
from schemas.rules.model import Derivation, Peers, Rollup, RuleOptions
from schemas.samples import Sample, Samples, Source
from worker.engine.engine import Engine
from worker.engine.records import ROW
from worker.engine.rules.rulebook import Rulebook
from worker.engine.verdicts.detector_bank import DetectorBank
from worker.intake import stream_decoder


def compile_decoder(plan: Plan) -> None:
    """All that the rekey step needs. A scanner is compiled later, beside the reading."""
    stream_decoder(plan.format).decode([b"{}"], lambda _: None)


def compile_kernels(plan: Plan) -> None:
    """Compiling takes seconds, in which a member of the group would hold its partitions and do nothing."""
    compile_decoder(plan)
    matches = Rulebook(plan).foreseen()
    grouped = any(matched.options.peers or matched.options.vector for matched in matches)
    rolled_up = any(matched.options.rollup for matched in matches)
    defaults = RuleOptions(
        detector="none", peers=Peers(by=()) if grouped else None, rollup=Rollup(by=()) if rolled_up else None
    )
    derive = (Derivation(record="derived", expr="sample"),) if plan.derive else ()
    engine = Engine(plan.model_copy(update={"defaults": defaults, "preset_rules": (), "rules": (), "derive": derive}))
    engine.process(Samples.of([Sample(Source("sample"), 1, 0.0)]))
    engine.finish()
    for matched in matches:
        bank = DetectorBank(0, matched)
        rows = np.array([bank.add_row()])
        bank.judge(np.zeros(1, ROW), rows, np.zeros((1, len(bank.dimensions)) if bank.dimensions else 1))
