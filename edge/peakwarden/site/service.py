"""The tables that only the live service reads."""

from pathlib import Path
from typing import Annotated

from pydantic import Field, SecretStr

from peakwarden.site.section import Pin, Positive, Section, Topic, Whole

Port = Annotated[Whole, Field(ge=1, le=65535)]


class Mqtt(Section):
    host: str = "127.0.0.1"
    port: Port | None = None
    username: str | None = None
    password: SecretStr | None = None
    password_file: Path | None = None
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None


class Sync(Section):
    """The grid company's pulse at the start of each interval."""

    pin: Pin | None = None
    active_low: bool = True
    topic: Topic | None = None


class Storage(Section):
    retention_days: Annotated[Whole, Field(ge=35, le=3660)] = 400


class Commands(Section):
    enabled: bool = False
    min_limit_kw: Positive | None = None
    max_limit_kw: Positive | None = None
    max_keep_running_minutes: Annotated[Whole, Field(ge=1, le=1440)] = 120
