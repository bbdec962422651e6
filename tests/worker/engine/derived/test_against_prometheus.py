"""Each derived sample is what a real Prometheus answers for that time, on series with resets, gaps and jitter."""

import math
from collections import defaultdict
from contextlib import closing

import numpy as np
import pytest

from schemas.samples import STALE, Sample
from schemas.series import series_name
from tests.worker.engine.derived.deriving import derived, rules_of
from tests.worker.engine.driving import START_MS, STEP_MS, source
from tests.worker.prometheus_server import PrometheusServer

SCRAPES = 70
BOUNDS = ("0.05", "0.1", "0.5", "1", "+Inf")
RATE = "rate(requests_total[2m])"

PER_HOST = [
    "temp",
    'temp{gpu=~"[01]", gpu!="1"}',
    "state offset 2m",
    '{__name__=~"te.p"} * 9 / 5 + 32',
    "-temp % 7 + 2 ^ (temp / 50)",
    "temp > 60",
    "60 >= temp",
    "temp <= bool 60",
    "round(temp) == 60 or floor(temp) != 58",
    "abs(temp - 60) + ceil(temp) + sqrt(temp) + ln(temp) + log2(temp) + log10(temp) + exp(temp / 60) + sgn(temp - 60)",
    "clamp(temp, 55, 65) + clamp_min(temp, 60) + clamp_max(temp, 60) + round(temp, 0.5)",
    "time() - timestamp(temp) + timestamp(temp) % 1000",
    *(f"{function}(requests_total[2m])" for function in ("rate", "increase", "irate", "resets")),
    "increase(requests_total[100s] offset 1m)",
    *(f"{function}(temp[3m])" for function in ("delta", "idelta", "deriv")),
    "changes(state[5m])",
    "predict_linear(temp[10m], 4 * 3600)",
    *(f"{name}_over_time(temp[2m])" for name in ("avg", "min", "max", "sum", "count", "last", "present")),
    "stddev_over_time(temp[5m]) + stdvar_over_time(temp[2m])",
    "quantile_over_time(0.9, temp[5m])",
    *(f"{name} by (host) (temp)" for name in ("sum", "avg", "min", "max", "count", "group", "stddev", "stdvar")),
    "quantile without (gpu) (0.4, temp)",
    "temp / power",
    "temp / on (host) group_left max by (host) (temp)",
    "min without (gpu) (temp) < ignoring (gpu) group_right temp",
    "temp * on (host) group_left (model) info",
    "temp > on (host, gpu) power / 5",
    "temp and power > 300",
    "temp unless on (host) state == 1",
    "temp > 62 or on (host, gpu) power",
    "count by (host) (temp > 60 and power > 280)",
    'label_replace(temp, "card", "${1}x$2", "gpu", "([01])(.*)")',
    'label_replace(max by (host) (temp), "node", "$1", "host", "(.*)") + on (node) label_replace(state, "node", "$1", '
    '"host", "(.*)")',
    f'sum by (host) (rate(requests_total{{code=~"5.."}}[2m])) / sum by (host) ({RATE})',
    "histogram_quantile(0.913, rate(latency_bucket[2m]))",
    "histogram_quantile(0.99, sum by (host, le) (increase(latency_bucket[2m])))",
]
ACROSS_HOSTS = [f"sum by (code) ({RATE})", "max(max_over_time(temp[2m]))", f"sum({RATE} > 1000) or vector(0)"]


def scrape_of(random, host, totals):
    for gpu in "012":
        yield source("temp", host=host, gpu=gpu), round(random.normal(60, 4), 1)
        yield source("power", host=host, gpu=gpu), round(random.normal(300, 30))
    yield source("state", host=host), random.integers(2)
    yield source("info", host=host, model="x"), 1
    latencies = random.lognormal(-2, 1, 50)
    steps = {source("latency_bucket", host=host, le=le): (latencies <= float(le)).sum() for le in BOUNDS}
    steps |= {source("requests_total", host=host, code=code): random.poisson(20) for code in ("200", "500")}
    if random.random() < 0.06:
        totals.clear()
    for one, step in steps.items():
        totals[one] += step
        yield one, totals[one]


def generate():
    """Return the samples in order of time. A NaN stands where Prometheus would mark a series stale."""
    random, samples = np.random.default_rng(0), []
    for phase_ms, host in ((0, "a"), (7000, "b")):
        totals, away_until = defaultdict(lambda: 100), defaultdict(int)
        for scrape in range(SCRAPES):
            time_ms = START_MS + scrape * STEP_MS + phase_ms + 1000 * int(random.random() < 0.3)
            is_down = host == "a" and 40 <= scrape < 43
            for one, value in [] if is_down else scrape_of(random, host, totals):
                is_steady = one.metric != "state" and (12 < scrape < 38 or scrape > 52)
                if is_steady and scrape > away_until[one] + 8 and random.random() < 0.03:
                    away_until[one] = scrape + random.integers(1, 3)
                samples.append(Sample(one, time_ms, math.nan if scrape < away_until[one] else float(value)))
    return sorted(samples, key=lambda sample: sample.timestamp_ms)


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    with closing(PrometheusServer(tmp_path_factory.mktemp("derived"))) as server:
        if not server.version().startswith("2."):
            pytest.skip("From version 3 on, a range leaves out the sample at its start.")
        server.write(one._replace(value=STALE) if math.isnan(one.value) else one for one in generate())
        yield server


@pytest.fixture(scope="module")
def ours():
    expressions = {f"r{number}": expr for number, expr in enumerate(PER_HOST + ACROSS_HOSTS)}
    found = derived(rules_of(**expressions), [sample for sample in generate() if not math.isnan(sample.value)])
    by_expression = defaultdict(dict)
    for name, values in found.items():
        record, brace, labels = name.partition("{")
        by_expression[expressions[record]] |= {(brace + labels, time_ms): value for time_ms, value in values.items()}
    return by_expression


def answers(prometheus, expr):
    for series in prometheus.query_each_second(expr, START_MS, START_MS + SCRAPES * STEP_MS):
        name = series_name("", tuple(sorted(pair for pair in series["metric"].items() if pair[0] != "__name__")))
        yield from (((name, 1000 * seconds), float(value)) for seconds, value in series["values"])


@pytest.mark.parametrize("expr", PER_HOST)
def test_each_scrape_of_a_host_gives_the_values_of_prometheus(prometheus, ours, expr):
    scrapes = {(dict(one.labels)["host"], time_ms) for one, time_ms, _ in generate()}
    theirs = {
        (name, time_ms): value
        for (name, time_ms), value in answers(prometheus, expr)
        if ("a" if '="a"' in name else "b", time_ms) in scrapes and math.isfinite(value)
    }
    mine = ours[expr]
    assert mine == pytest.approx({key: theirs.get(key, math.nan) for key in mine}, rel=1e-9, abs=1e-9)
    # Prometheus also answers when a group has no sample at all, and so no round.
    assert len(mine) >= 0.93 * len(theirs) > 20


@pytest.mark.parametrize("expr", ACROSS_HOSTS)
def test_staggered_hosts_give_the_values_of_prometheus_once_a_scrape(prometheus, ours, expr):
    theirs, mine = dict(answers(prometheus, expr)), ours[expr]
    assert mine == pytest.approx({key: theirs.get(key, math.nan) for key in mine}, rel=1e-9)
    assert SCRAPES - 4 <= len({time_ms for name, time_ms in mine if "500" not in name}) <= SCRAPES + 4
