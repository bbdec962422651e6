"""Asks Prometheus, or a server with its API, for the raw samples of a selector."""

import re
import time
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import urlencode, urlsplit

import msgspec
import orjson

from schemas.errors import DriftbandError
from schemas.selectors import Matcher, Selector
from worker.endpoint import Answer, Endpoint, Outcome
from worker.settings.login import check_url, login_of
from worker.settings.prometheus import PrometheusSettings
from worker.terminal import printable

PAUSES_SECONDS = (0.5, 1, 2, 4, 8, 16, 30, 30)
"""Between tries. Together they outlast a server's restart."""
FIRST_TRIES = 2
"""A server that has never answered is more likely a wrong address than down."""
LONGEST_PAUSE_SECONDS = 120
"""Bounds a server's Retry-After, as someone is waiting."""

_HEADERS = {"Content-Type": "application/x-www-form-urlencoded"}
_OWN_PATH = re.compile(r"/(api/v1(/query(_range)?)?|graph|query)$")
"""What an address that was copied from a browser, or from a script, ends in."""
_OVER_A_LIMIT = re.compile(r"too many samples|exceed|\blimit\b|timed out|timeout|larger than max", re.IGNORECASE)
_REMEDIES = {
    401: "Set DRIFTBAND_PROMETHEUS_TOKEN, or _USERNAME and _PASSWORD. Mimir needs a tenant in _HEADERS__X_SCOPE_ORGID.",
    403: "Check that this login may query, and for this tenant.",
    404: "Give the address that comes before /api/v1/query. Mimir's ends in /prometheus.",
}


class TooLargeError(DriftbandError):
    """A shorter time may be answered."""


class Series(msgspec.Struct):
    """Its parts are left as JSON: the labels recur in every page, and the numbers are read in bulk."""

    metric: msgspec.Raw
    values: msgspec.Raw = msgspec.Raw(b"[]")
    histograms: list[msgspec.Raw] = []


class _Matrix(msgspec.Struct):
    result: list[Series]


class _Response(msgspec.Struct):
    data: _Matrix
    warnings: list[str] = []


class Result(NamedTuple):
    series: list[Series]
    warnings: list[str]


class Prometheus:
    """Raises DriftbandError, also when it is made. No message has the login, or the URL's path and query."""

    def __init__(self, url: str, settings: PrometheusSettings) -> None:
        check_url(url, "--prometheus", "DRIFTBAND_PROMETHEUS")
        parts = urlsplit(url)
        path = _OWN_PATH.sub("", parts.path.rstrip("/")) + "/api/v1/query"
        login = login_of(settings, "prometheus")
        self._endpoint = Endpoint(parts._replace(path=path).geturl(), login, settings.prometheus_timeout)
        self._has_answered = False

    def __str__(self) -> str:
        return f"Prometheus at {self._endpoint.address}"

    def raw_samples(self, selector: str, start_ms: int, end_ms: int) -> Result:
        """From the start to before the end. Prometheus 2 adds the millisecond before the start. Blocks."""
        form = {"query": f"{selector}[{end_ms - start_ms}ms]", "time": f"{(end_ms - 1) / 1000:.3f}"}
        body = self._ask(urlencode(form).encode())
        try:
            response = msgspec.json.decode(body, type=_Response)
        except msgspec.DecodeError:
            raise self.not_an_answer() from None
        return Result(response.data.result, [*map(self._endpoint.redact, response.warnings)])

    def not_an_answer(self) -> DriftbandError:
        return DriftbandError(f"What {self} sent is not the answer to a query. {_REMEDIES[404]}")

    def _ask(self, form: bytes) -> bytes:
        pauses = iter(PAUSES_SECONDS if self._has_answered else PAUSES_SECONDS[: FIRST_TRIES - 1])
        while (answer := self._endpoint.post(form, _HEADERS, wants_body=True)).outcome is not Outcome.DELIVERED:
            if self._is_too_large(answer):
                raise TooLargeError(_cause(answer))
            if answer.status in (429, 503) and not self._has_answered:  # It is there, and busy or starting.
                self._has_answered, pauses = True, iter(PAUSES_SECONDS)
            may_pass = answer.status in (0, 408, 429) or answer.status >= 500
            if not may_pass or (pause := next(pauses, None)) is None:
                raise DriftbandError(f"Cannot read from {self}: {_cause(answer)}. {_remedy(answer)}")
            time.sleep(min(max(pause, answer.retry_after), LONGEST_PAUSE_SECONDS))
        self._has_answered = True
        return answer.body

    def _is_too_large(self, answer: Answer) -> bool:
        """Each server words its limits differently, and Thanos reports them as its own fault."""
        if answer.is_timeout:
            return self._has_answered
        is_about_the_query = answer.status in (400, 422, 500, 503) and "parse error" not in answer.detail
        return answer.status in (413, 504) or bool(is_about_the_query and _OVER_A_LIMIT.search(answer.detail))


def as_promql(selector: Selector) -> str:
    """Our selectors allow some spellings that Prometheus does not, such as a name with dots."""
    return "{" + ",".join(map(_matcher, selector.matchers)) + "}"


def parse_selectors(texts: Iterable[str]) -> list[Selector]:
    try:
        return [Selector.parse(text) for text in texts]
    except ValueError as error:
        raise DriftbandError(f"--series is wrong: {error}. For an expression, use `derive` in the rules.") from None


def _matcher(matcher: Matcher) -> str:
    label = matcher.label if re.fullmatch(r"[a-zA-Z_]\w*", matcher.label, re.ASCII) else _quoted(matcher.label)
    return f"{label}{matcher.operator}{_quoted(matcher.value)}"


def _quoted(text: str) -> str:
    return orjson.dumps(text.encode(errors="replace").decode()).decode()


def _cause(answer: Answer) -> str:
    """An error of the API is JSON, which may have been cut short."""
    said = re.search(r'"error": ?"((?:[^"\\]|\\.)*)', answer.detail)
    cause = f"HTTP {answer.status}: " + said[1].replace('\\"', '"') if said else answer.detail
    return printable(cause).rstrip(".")


def _remedy(answer: Answer) -> str:
    if 300 <= answer.status < 400:
        return "Redirects are not followed: give the final address, and a login if it asks for one."
    if "CERTIFICATE_VERIFY_FAILED" in answer.detail:
        return "Name its authority in DRIFTBAND_PROMETHEUS_CA_FILE."
    usual = "Check --series." if answer.status in (400, 422) else "Check the address, and that the server is up."
    return _REMEDIES.get(answer.status, usual)
