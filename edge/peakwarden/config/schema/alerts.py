"""`[[alerts]]`: where changes are told. An address is a password, so no message repeats one."""

import re
from typing import Annotated, Literal, Self, get_args
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, SecretStr, field_validator, model_validator

from peakwarden.config.schema.section import KeyProblem, LanguageCode, Section, Whole
from peakwarden.config.schema.service import File
from peakwarden.config.schema.windows import When, as_list

Event = Literal["action", "overrun", "alarm"]
_NOT_FOR_PINGS = ("events", "quiet", "max_per_hour", "language")


def address_problem(url: str, kind: str) -> str | None:
    try:
        parts = urlsplit(url)
        is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        (parts.hostname or "").encode("idna")
    except ValueError:
        is_sound = False
    if not is_sound or not url.isprintable() or " " in url or "#" in url or len(url) > 2000:
        return "must be one address that begins with https:// or http://, without blanks or #"
    if kind == "ntfy" and not re.search(r"/[\w-]{1,64}/?$", parts.path, re.ASCII):
        return "must end in the topic: up to 64 of a-z, A-Z, 0-9, _ and -"
    return None


class Alert(Section):
    type: Literal["ntfy", "webhook", "ping"]
    """`ntfy` and `webhook` get a POST for changes; `ping` asks an uptime monitor's address."""
    url: SecretStr | None = None
    """The secret address, perhaps with `user:password@`. For ntfy it ends in the topic."""
    url_file: File | None = None
    """A file that holds the address, in place of `url`."""
    token: SecretStr | None = None
    """Sent as a bearer token."""
    events: tuple[Event, ...] = Field(get_args(Event), min_length=1)
    """A list of what is told; all unless given. `action` is when people must act."""
    quiet: When | None = None
    """When nothing is sent. One message afterwards tells what happened."""
    max_per_hour: Annotated[Whole, Field(ge=1, le=600)] = 10
    """Further changes wait, and go together in one message."""
    language: LanguageCode | None = None
    """In place of the site's."""
    every_minutes: Annotated[Whole, Field(ge=1, le=1440)] = 5
    """Between pings."""

    @field_validator("url", "token", mode="before")
    @classmethod
    def _without_pasted_blanks(cls, value: object) -> object:
        return value.strip() if isinstance(value, str) else value

    @field_validator("url_file", mode="before")
    @classmethod
    def _is_no_address(cls, value: object) -> object:
        if "://" in str(value) or "\0" in str(value):
            raise ValueError("names a file. The address itself goes in `url`")
        return value

    @field_validator("events", mode="before")
    @classmethod
    def _one_word_is_a_list(cls, value: object) -> object:
        return [value] if isinstance(value, str) else value

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        if self.url is not None and self.url_file:
            raise KeyProblem("url_file", "cannot stand beside `url`. Remove one of them")
        if not self.url_file:
            if self.url is None:
                raise KeyProblem("url", "is missing. Add it, or `url_file`")
            if problem := address_problem(self.url.get_secret_value(), self.type):
                raise KeyProblem("url", problem)
        if self.token is not None and not re.fullmatch("[!-~]+", self.token.get_secret_value()):
            raise KeyProblem("token", "must be ASCII without blanks. Leave out the word Bearer")
        for key in _NOT_FOR_PINGS if self.type == "ping" else ("every_minutes",):
            if key in self.model_fields_set:
                raise KeyProblem(key, f'has no meaning with type = "{self.type}". Remove it')
        return self


def _tables(value: object) -> object:
    if not isinstance(value, dict | list | tuple):
        raise ValueError("write one [[alerts]] table for each address, with `type` and `url`")
    return as_list(value)


Alerts = Annotated[tuple[Alert, ...], BeforeValidator(_tables), Field(max_length=16)]
