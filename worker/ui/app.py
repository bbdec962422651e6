"""The routes. Pages are static and hold no data: their scripts get it as JSON, and write it as text."""

import threading
import time
from collections.abc import Callable
from importlib.resources import files
from typing import Annotated, Any, TypeVar

import msgspec
import orjson
import structlog
from flask import Flask, Response, g, request
from werkzeug.exceptions import BadRequest, HTTPException, NotFound, ServiceUnavailable

from schemas.durations import format_duration
from schemas.errors import DriftbandError
from schemas.feedback import SCHEMA, Feedback, Judgement
from worker.backtest.report.html_report import CHART_SCRIPTS, CHART_STYLES, asset
from worker.settings.ui import UiSettings
from worker.ui import listing
from worker.ui.access import HEADERS, Access
from worker.ui.charts import Charts
from worker.ui.incidents import Incident, Incidents
from worker.ui.subjects import subjects_of

log = structlog.get_logger()

QUICK_SECONDS, PATIENT_SECONDS = 0.6, 8
"""How long a chart reads input: at first, and again if that was not enough."""
CHARTS_AT_ONCE = 3
"""Leaves threads for the list and the buttons."""
MOST_ROWS = 2000
"""A list is drawn again every few seconds, and the filter finds the rest. `page/rows.js` has the same."""
_LONGEST_FILTER = 2000
"""Characters. Each term is tried on every incident."""
_SCRIPTS = "requests.js", "rows.js", "list.js", "incident.js", "main.js"

_Form = TypeVar("_Form")


class _Said(msgspec.Struct):
    judgement: Judgement
    note: Annotated[str, msgspec.Meta(max_length=1000)] = ""


class _SignIn(msgspec.Struct):
    token: str
    name: str = ""


def create_app(
    settings: UiSettings,
    incidents: Incidents,
    charts: Charts,
    send: Callable[[Feedback], None],
    trouble: Callable[[], str | None],
) -> Flask:
    """`trouble` says why the incidents may not be up to date."""
    app, access = Flask(__name__, static_folder=None), Access(settings)
    app.config["MAX_CONTENT_LENGTH"] = 16_384
    _guard(app, access)
    _add_pages(app)
    api = _Api(settings, access, incidents, charts, send, trouble)
    app.post("/api/sign-in")(api.sign_in)
    app.get("/api/incidents")(api.pages)
    app.get("/api/incidents/<incident_id>")(api.facts)
    app.get("/api/incidents/<incident_id>/children")(api.children)
    app.get("/api/incidents/<incident_id>/charts")(api.charts)
    app.post("/api/incidents/<incident_id>/feedback")(api.feedback)
    return app


def _guard(app: Flask, access: Access) -> None:
    @app.before_request
    def check() -> None:
        access.check_host(request)
        if request.endpoint not in ("page", "static", None):
            access.check_site(request)
            if request.endpoint != "sign_in":
                g.user = access.user(request)

    @app.after_request
    def restrict(response: Response) -> Response:
        response.headers.update(HEADERS)
        return response

    @app.errorhandler(HTTPException)
    def refuse(error: HTTPException) -> Response:
        return Response(error.description, error.code, mimetype="text/plain")

    @app.errorhandler(DriftbandError)
    def fail(error: DriftbandError) -> Response:
        return refuse(ServiceUnavailable(str(error)))


def _add_pages(app: Flask) -> None:
    def own(name: str) -> str:
        return files(__package__).joinpath(f"page/{name}").read_text("utf-8")

    html = own("ui.html")
    scripts = [f"/*! The charts are drawn by uPlot.\n\n{asset('uplot/LICENSE')}*/", *map(asset, CHART_SCRIPTS)]
    bundles = {
        "js": ("\n".join([*scripts, *map(own, _SCRIPTS)]), "text/javascript"),
        "css": ("\n".join([*map(asset, CHART_STYLES), own("ui.css")]), "text/css"),
    }

    @app.get("/")
    @app.get("/incidents/<incident_id>")
    def page(incident_id: str = "") -> str:
        """Its links are relative, so that a proxy may serve it under any path."""
        return html.replace("{{root}}", "../" if incident_id else "./")

    @app.get("/ui.<any(js, css):kind>")
    def static(kind: str) -> Response:
        return Response(bundles[kind][0], mimetype=bundles[kind][1])


class _Api:
    def __init__(
        self,
        settings: UiSettings,
        access: Access,
        incidents: Incidents,
        charts: Charts,
        send: Callable[[Feedback], None],
        trouble: Callable[[], str | None],
    ) -> None:
        self._settings, self._access, self._incidents = settings, access, incidents
        self._charts, self._send, self._trouble = charts, send, trouble
        self._drawing = threading.BoundedSemaphore(CHARTS_AT_ONCE)

    def sign_in(self) -> Response:
        form, response = _form(_SignIn), _json({})
        self._access.sign_in(request, form.token, form.name, response)
        return response

    def pages(self) -> Response:
        is_open, with_info = request.args.get("show") != "closed", "info" in request.args
        return _json(listing.pages(self._incidents, _filter(), is_open, with_info, _most()) | self._state())

    def facts(self, incident_id: str) -> Response:
        return _json(listing.facts(self._incidents, self._incident(incident_id)) | self._state())

    def children(self, incident_id: str) -> Response:
        return _json(listing.children(self._incidents, self._incident(incident_id), _filter(), _most()))

    def charts(self, incident_id: str) -> Response:
        incident, seconds = self._incident(incident_id), PATIENT_SECONDS if "patient" in request.args else QUICK_SECONDS
        if not self._drawing.acquire(timeout=PATIENT_SECONDS):
            raise ServiceUnavailable("The UI is busy with other charts. Reload the page in a moment.")
        try:
            return _json(self._charts.of(incident, subjects_of(self._incidents, incident), seconds))
        finally:
            self._drawing.release()

    def feedback(self, incident_id: str) -> Response:
        incident, said = self._incident(incident_id), _form(_Said)
        body, origin, now_ms = incident.last, incident.steps[-1].origin, round(time.time() * 1000)
        about = body.series, origin.partition_id.topic if origin else "", body.started_ms, body.timestamp_ms
        self._send(Feedback(SCHEMA, incident.id, said.judgement, now_ms, *about, g.user, said.note.strip()))
        log.info("Feedback was given", incident=incident.id, judgement=said.judgement, by=g.user)
        return _json({})

    def _incident(self, incident_id: str) -> Incident:
        if incident := self._incidents.get(incident_id):
            return incident
        history = format_duration(self._settings.ui_history)
        raise NotFound(
            self._trouble()
            or f"No event of this incident is among those of the last {history} in `{self._settings.anomalies_topic}`. "
            "To see older ones, raise DRIFTBAND_UI_HISTORY."
        )

    def _state(self) -> dict[str, Any]:
        history = format_duration(self._settings.ui_history)
        return {"app": self._settings.app_id, "history": history, "trouble": self._trouble()}


def _filter() -> listing.Filter:
    return listing.Filter(request.args.get("q", "")[:_LONGEST_FILTER])


def _most() -> int:
    return min(max(request.args.get("rows", 50, int), 1), MOST_ROWS)


def _form(kind: type[_Form]) -> _Form:
    try:
        return msgspec.json.decode(request.get_data(), type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise BadRequest(f"The request cannot be read: {error}") from None


def _json(answer: dict[str, Any]) -> Response:
    return Response(orjson.dumps(answer), mimetype="application/json")
