"""The WSGI application. It renders each view at most once, and leaves commands in the inbox."""

import json
import logging
import time
import zlib
from collections.abc import Callable, Iterable
from http import HTTPStatus
from urllib.parse import parse_qs
from wsgiref.types import StartResponse, WSGIEnvironment

from peakwarden.integrations.state import seconds
from peakwarden.integrations.web import files
from peakwarden.integrations.web.board import board
from peakwarden.integrations.web.controls import controls
from peakwarden.integrations.web.lookback.route import PATHS, LookBack
from peakwarden.integrations.web.posts import Posts
from peakwarden.integrations.web.response import JSON, POLICY, Response, as_json, plain
from peakwarden.io.outputs.stop_timers import DECISION_LIFE_SECONDS
from peakwarden.runtime.integrations import View
from peakwarden.wording.language import CODES, ENGLISH, Language, language

log = logging.getLogger(__name__)

STALE_SECONDS = 15.0
"""Three state messages in a row have failed to come."""

_METRICS = "text/plain; version=0.0.4; charset=utf-8"
_HEADERS = {
    "Content-Security-Policy": POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}

Render = Callable[[View, Language], Response]


def _board(view: View, words: Language) -> Response:
    content = words.throughout({**board(view), "controls": controls(view)})
    answer = as_json(content | {"build": files.checksum(), "stale_seconds": STALE_SECONDS})
    return answer._replace(headers=(("ETag", f'"{zlib.crc32(answer.body):x}"'),))


def _state(view: View, _: Language) -> Response:
    return as_json(view.state)


def _metrics(view: View, _: Language) -> Response:
    from peakwarden.integrations.metrics import render

    return Response(render(view.state), _METRICS)


def _health(view: View, age_seconds: float) -> Response:
    state, health = view.state, view.state["health"]
    undecided_seconds = health["uptime_seconds"]
    if state["decided_at"]:
        undecided_seconds = seconds(state["time"]) - seconds(state["decided_at"])
    found = {
        "stalled": age_seconds > STALE_SECONDS,
        "no_decision": undecided_seconds > DECISION_LIFE_SECONDS,
        "broker": health["broker_connected"] is False,
        "meter_lost": state["meter_lost"],
    }
    problems = [name for name, holds in found.items() if holds]
    body = json.dumps({"ok": not problems, "problems": problems}).encode() + b"\n"
    return Response(body, JSON, HTTPStatus.SERVICE_UNAVAILABLE if problems else HTTPStatus.OK)


class Routes:
    def __init__(self) -> None:
        self.view: View | None = None
        """Replaced by the control loop, as is `language`. Only the inbox leads back to it."""
        self.language = ENGLISH
        self.posts = Posts()
        self.look_back = LookBack()
        self._rendered: dict[tuple[Render, str], tuple[View, Response]] = {}
        self._has_failed = False

    def __call__(self, request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        method, path = request["REQUEST_METHOD"], request["PATH_INFO"]
        allowed = ("POST",) if self.posts.takes(path) else ("GET", "HEAD")
        asked = parse_qs(request.get("QUERY_STRING", "")).get("lang", [""])[-1].lower()
        words = language(asked if asked in CODES else self.language)
        if method not in allowed:
            answer = plain(HTTPStatus.METHOD_NOT_ALLOWED)
            answer = answer._replace(headers=(("Allow", ", ".join(allowed)),))
        elif method == "POST":
            answer = self.posts.answer(request, words)
        else:
            answer = self._answer(request, words)
        if ("ETag", request.get("HTTP_IF_NONE_MATCH")) in answer.headers:
            answer = answer._replace(body=b"", status=HTTPStatus.NOT_MODIFIED)
        content = {"Content-Type": answer.content_type, "Content-Length": str(len(answer.body))}
        headers = content | _HEADERS | dict(answer.headers)
        start(f"{answer.status.value} {answer.status.phrase}", list(headers.items()))
        return [] if method == "HEAD" else [answer.body]

    def _answer(self, request: WSGIEnvironment, words: Language) -> Response:
        path = request["PATH_INFO"]
        if path not in ("/page/board.json", "/healthz", "/metrics", "/state.json", *PATHS):
            return files.answer(path, words) or plain(HTTPStatus.NOT_FOUND)
        if (view := self.view) is None:
            return plain(HTTPStatus.SERVICE_UNAVAILABLE, "The service is starting")
        if path in PATHS:
            return self.look_back.answer(view, path, request.get("QUERY_STRING", ""), words)
        age_seconds = time.monotonic() - view.monotonic
        if path == "/healthz":
            return _health(view, age_seconds)
        if path in ("/metrics", "/state.json"):
            if age_seconds > STALE_SECONDS:  # a scrape would stamp old figures as new
                return plain(HTTPStatus.SERVICE_UNAVAILABLE, "The control loop has stalled")
            return self._render_once(_metrics if path == "/metrics" else _state, view, words)
        answer = self._render_once(_board, view, words)
        headers = ("View-Age", f"{age_seconds:.1f}"), ("Login", self.posts.login_status(request))
        return answer._replace(headers=(*answer.headers, *headers))

    def _render_once(self, render: Render, view: View, words: Language) -> Response:
        key = render, words.code
        if key not in self._rendered or self._rendered[key][0] is not view:
            try:
                answer = render(view, words)
            except Exception:
                level = logging.DEBUG if self._has_failed else logging.ERROR
                log.log(level, "The web server cannot render the state", exc_info=True)
                answer, self._has_failed = plain(HTTPStatus.INTERNAL_SERVER_ERROR), True
            self._rendered[key] = view, answer
        return self._rendered[key][1]
