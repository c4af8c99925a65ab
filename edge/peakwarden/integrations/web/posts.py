"""Logging in and out, and commands, which go through the inbox as those from MQTT do.

A login is a token in a header, never a cookie, so no browser sends it on behalf of another site.
"""

import json
from concurrent.futures import Future
from contextlib import suppress
from http import HTTPStatus
from typing import Literal
from urllib.parse import urlsplit
from wsgiref.types import WSGIEnvironment

from peakwarden.config.schema.site import Site
from peakwarden.integrations.web.logins import Logins
from peakwarden.integrations.web.response import Response, as_json
from peakwarden.io.inbox import Inbox, Message
from peakwarden.runtime.api.commands import COMMANDS
from peakwarden.runtime.api.executor import CommandResult
from peakwarden.runtime.api.topics import Topics
from peakwarden.wording.language import Language
from peakwarden.wording.phrase import Phrase

ANSWER_SECONDS = 3.0
_TOKEN = "HTTP_PEAKWARDEN_LOGIN"


class _Refused(Exception):
    def __init__(self, status: HTTPStatus, message: str, *headers: tuple[str, str]) -> None:
        super().__init__(message)
        self.status, self.headers = status, headers


def _unauthorized(message: str) -> _Refused:
    return _Refused(HTTPStatus.UNAUTHORIZED, message, ("WWW-Authenticate", "Peakwarden-Login"))


class Posts:
    """Used by the server's one worker thread, after `configure`."""

    def __init__(self) -> None:
        self.logins = Logins()

    def configure(self, site: Site, inbox: Inbox) -> None:
        self._site, self._inbox = site, inbox

    def takes(self, path: str) -> bool:
        return path in ("/login", "/logout") or path.startswith("/command/")

    def login_status(self, request: WSGIEnvironment) -> Literal["in", "out", "none"]:
        if not (self._site.commands.enabled and self.logins.password_hash):
            return "none"
        return "in" if self._is_logged_in(request) else "out"

    def answer(self, request: WSGIEnvironment, words: Language) -> Response:
        path, body = request["PATH_INFO"], request["wsgi.input"].read()
        try:
            if _is_from_another_site(request):
                raise _Refused(HTTPStatus.FORBIDDEN, Phrase("Another site may not post here"))
            if path == "/logout":
                self.logins.log_out(request.get(_TOKEN, ""))
                return as_json({"ok": True})
            if not self.logins.password_hash:
                text = Phrase("The page is read-only until `peakwarden password` has been run")
                raise _Refused(HTTPStatus.FORBIDDEN, text)
            if path == "/login":
                return as_json({"ok": True, "token": self._log_in(body)})
            if not self._is_logged_in(request):
                raise _unauthorized(Phrase("Log in first"))
            result = self._command(path.removeprefix("/command/"), body)
        except _Refused as refusal:
            answer = as_json({"ok": False, "message": words(str(refusal))}, refusal.status)
            return answer._replace(headers=refusal.headers)
        status = HTTPStatus.OK if result.ok else HTTPStatus.BAD_REQUEST
        return as_json(words.throughout(result._asdict()), status)

    def _is_logged_in(self, request: WSGIEnvironment) -> bool:
        return self.logins.accepts(request.get(_TOKEN, ""), self._site.web.login_minutes)

    def _log_in(self, body: bytes) -> str:
        guess = None
        with suppress(ValueError, TypeError, KeyError, RecursionError):
            guess = json.loads(body)["password"]
        if not isinstance(guess, str):
            raise _Refused(HTTPStatus.BAD_REQUEST, 'Send {"password": "..."}')
        if seconds := self.logins.wait_seconds:
            text = Phrase("Too many wrong passwords. Try again in {seconds} s", seconds=seconds)
            raise _Refused(HTTPStatus.TOO_MANY_REQUESTS, text, ("Retry-After", str(seconds)))
        if (token := self.logins.log_in(guess)) is None:
            raise _unauthorized(Phrase("Wrong password"))
        return token

    def _command(self, name: str, payload: bytes) -> CommandResult:
        if name not in COMMANDS:
            raise _Refused(HTTPStatus.NOT_FOUND, f"The commands are {', '.join(COMMANDS)}")
        if not payload:
            raise _Refused(HTTPStatus.BAD_REQUEST, "Send the command's JSON")
        reply: Future[CommandResult] = Future()
        # The service stamps it by its own clock.
        self._inbox.put(Message(Topics(self._site.id).command(name), payload, False, 0.0, reply))
        for _ in range(2):  # the second time for a command that the service has begun on
            with suppress(TimeoutError):
                return reply.result(ANSWER_SECONDS)
            if reply.cancel():
                text = Phrase("The service is busy, and nothing was changed. Try again")
                raise _Refused(HTTPStatus.SERVICE_UNAVAILABLE, text)
        text = Phrase("No answer came. See on the page whether it was done")
        raise _Refused(HTTPStatus.GATEWAY_TIMEOUT, text)


def _is_from_another_site(request: WSGIEnvironment) -> bool:
    """Browsers send the first header over HTTPS and loopback only. Programs send neither."""
    if site := request.get("HTTP_SEC_FETCH_SITE"):
        return bool(site != "same-origin")
    if (origin := request.get("HTTP_ORIGIN")) is None:
        return False
    try:
        return bool(urlsplit(origin).netloc != request.get("HTTP_HOST"))
    except ValueError:
        return True
