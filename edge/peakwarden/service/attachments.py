"""Runs the attachments so that none of them can stop the control loop."""

import logging
from collections.abc import Callable, Iterable
from typing import Any

from peakwarden.control.cycle import Alarm
from peakwarden.field.mqtt import Link
from peakwarden.service.discovery import Discovery
from peakwarden.service.view import Attachment
from peakwarden.service.web.page import Page
from peakwarden.site.model import Site

log = logging.getLogger(__name__)


def standard_attachments() -> list[Attachment]:
    """Those of `peakwarden run`. Each reads from the site whether it is enabled."""
    return [Page(), Discovery()]


class Attachments:
    def __init__(self, attachments: Iterable[Attachment]) -> None:
        self._all = list(attachments)
        self._failed: dict[Attachment, str] = {}

    @property
    def topics(self) -> set[str]:
        return {topic for attachment in self._all for topic in attachment.topics}

    @property
    def alarms(self) -> list[Alarm]:
        return [Alarm(f"attachment:{one.name}", why) for one, why in self._failed.items()]

    def configure(self, site: Site, link: Link, *, only_failed: bool = False) -> None:
        for attachment in list(self._failed) if only_failed else self._all:
            if self._try(attachment, lambda one: one.configure(site, link)):
                self._failed.pop(attachment, None)
                if link.connected:
                    self._try(attachment, lambda one: one.on_connect())

    def each(self, call: Callable[[Attachment], Any], topic: str | None = None) -> None:
        """Call those that work; given a topic, only those that asked for it."""
        for attachment in self._all:
            if attachment not in self._failed and (topic is None or topic in attachment.topics):
                self._try(attachment, call)

    def close(self) -> None:
        for attachment in self._all:
            self._try(attachment, lambda one: one.close())

    def _try(self, attachment: Attachment, call: Callable[[Attachment], Any]) -> bool:
        try:
            call(attachment)
        except Exception as error:
            log.debug("%s failed", attachment.name, exc_info=True)
            self._failed[attachment] = str(error) or repr(error)
            return False
        return True
