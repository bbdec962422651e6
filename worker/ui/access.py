"""Who may see the pages and press the buttons."""

import hmac
from ipaddress import ip_address
from urllib.parse import urlsplit

from flask import Request, Response
from itsdangerous import BadData, URLSafeTimedSerializer
from werkzeug.exceptions import Forbidden, Unauthorized, UnsupportedMediaType

from worker.settings.ui import UiSettings, is_loopback

COOKIE = "driftband"
LOGIN_SECONDS = 30 * 86_400
"""Whoever is paged at night should rarely have to look for the token first."""
LONGEST_NAME = 100
"""It goes into a cookie, and into each feedback."""

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'; "
        "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Access:
    """Each check raises an HTTPException."""

    def __init__(self, settings: UiSettings) -> None:
        self._token, self._header = settings.token, settings.ui_proxy_header
        self._public = urlsplit(settings.ui_url or "")
        self._has_token = settings.has_token
        # Cookies take no notice of ports, so two apps on one host need a name each.
        self._cookie = f"{COOKIE}-{settings.app_id}"

    def check_host(self, request: Request) -> None:
        """Another site can point its own name at this address, and is then of the same origin (DNS rebinding).

        A token needs no such check, as the browser sends its cookie only to the name that set it.
        """
        try:
            name = urlsplit(f"//{request.headers.get('Host', '')}").hostname or ""
        except ValueError:
            name = ""
        is_proxied = self._header and (name == self._public.hostname or _is_address(name))
        if not (self._has_token or is_proxied or is_loopback(name)):
            raise Forbidden(
                "This UI does not answer under that name. Open it at localhost, or set DRIFTBAND_UI_TOKEN. "
                "Behind a proxy that signs users in, set DRIFTBAND_UI_URL to the address that they open."
            )

    def check_site(self, request: Request) -> None:
        """Refuse what another site's page has the browser ask for. No form can send JSON, and no script of theirs."""
        origin, site = request.headers.get("Origin"), request.headers.get("Sec-Fetch-Site")
        ours = (request.headers.get("Host"), self._public.netloc.lower() or None)
        is_foreign = origin is not None and origin.partition("://")[2] not in ours
        if site not in ("same-origin", "none") if site else is_foreign:
            raise Forbidden("A request from another site is refused.")
        if request.method == "POST" and request.mimetype != "application/json":
            raise UnsupportedMediaType("Send JSON.")

    def user(self, request: Request) -> str:
        """Return the name of who asks, or "" where names are not known."""
        named = request.headers.get(self._header, "") if self._header else ""
        if self._header and not named:
            raise Forbidden(f"The request has no {self._header}. Open the UI through its proxy.")
        given = self._signed_in(request) if self._has_token else ""
        return (named.encode("latin-1").decode(errors="replace") or given)[:LONGEST_NAME]

    def sign_in(self, request: Request, token: str, name: str, response: Response) -> None:
        if not self._is_token(token.strip()):
            raise Unauthorized("That is not the token.")
        is_secure = self._public.scheme == "https" and request.headers.get("Origin", "").startswith("https:")
        value = self._signer().dumps(name.strip()[:LONGEST_NAME])
        # Lax, so that a link in a notification opens its page without a new sign-in.
        response.set_cookie(self._cookie, value, LOGIN_SECONDS, secure=is_secure, httponly=True, samesite="Lax")

    def _signed_in(self, request: Request) -> str:
        try:
            return str(self._signer().loads(request.cookies.get(self._cookie, ""), LOGIN_SECONDS))
        except BadData:
            raise Unauthorized("Sign in with the UI's token.") from None

    def _is_token(self, given: str) -> bool:
        return self._has_token and hmac.compare_digest(given.encode(errors="replace"), self._current().encode())

    def _signer(self) -> URLSafeTimedSerializer:
        """Keyed by the token, so that a new token signs everybody out."""
        return URLSafeTimedSerializer(self._current(), salt="driftband-ui")

    def _current(self) -> str:
        if not (token := self._token.read().strip()):
            raise Forbidden("The file of DRIFTBAND_UI_TOKEN_FILE is empty, so nobody can sign in.")
        return token


def _is_address(name: str) -> bool:
    try:
        ip_address(name)
    except ValueError:
        return False
    return True
