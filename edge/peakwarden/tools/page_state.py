"""The running service's state, from its own page on this computer. It needs no broker."""

import json
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException

from peakwarden.config.schema.site import Site
from peakwarden.integrations.state import State

_ANSWER_SECONDS = 10.0
_MAX_BYTES = 2_000_000
_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class NoState(Exception):
    def __init__(self, text: str, *, is_running: bool = False) -> None:
        super().__init__(text)
        self.is_running = is_running


def read_state(site: Site) -> State:
    """Raises NoState, which says why."""
    if not site.web.enabled or not site.web.port:
        raise NoState("The site has no page at a fixed port")
    host, port = _LOOPBACK.get(site.web.host, site.web.host), site.web.port
    try:
        with closing(HTTPConnection(host, port, timeout=_ANSWER_SECONDS)) as connection:
            connection.request("GET", "/state.json")
            answer = connection.getresponse()
            body = answer.read(_MAX_BYTES)
    except (OSError, HTTPException):
        raise NoState(f"No page answers at {host}, port {port}") from None
    if answer.status == HTTPStatus.SERVICE_UNAVAILABLE:
        raise NoState(body[:200].decode(errors="replace").strip(), is_running=True)
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        state: State = json.loads(body)
        if state["site_id"] == site.id:
            return state
    raise NoState(f"The page at {host}, port {port} is not that of site {site.id}")
