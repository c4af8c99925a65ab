"""What every table of the site file has in common."""

import difflib
import re
from collections.abc import Iterable
from datetime import time
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from peakwarden.wording.language import CODES


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class KeyProblem(ValueError):
    """Raised by a check of a whole table, to point at one of its keys."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question that offers the nearest known word, or nothing."""
    by_lower_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f"Did you mean `{by_lower_case[close[0]]}`?" if close else ""


def _identifier(text: str) -> str:
    # Ids become topic levels, metric labels and trace columns.
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,47}", text):
        raise ValueError(
            f"{text!r} is not a usable id. Use up to 48 of a-z, A-Z, 0-9, _ and -, "
            "beginning with a letter or digit; free text belongs in `name`"
        )
    return text


def _topic(text: str) -> str:
    if not 0 < len(text) <= 256 or re.search(r"[+#\x00-\x1f]|://.*@", text):
        raise ValueError("give one MQTT topic of up to 256 characters, without +, # or a login")
    return text


def _pin(value: object) -> object:
    if isinstance(value, bool) or not isinstance(value, int) or not 0 <= value <= 27:
        raise ValueError(
            f"{value!r} is not a GPIO number. Use the BCM number from 0 to 27 without quotes, "
            "not the position on the header"
        )
    return value


def _minute_of_day(value: object) -> int:
    if isinstance(value, time):
        value = value.isoformat()
    match = re.fullmatch(r"(\d{1,2})[:.]([0-5]\d)(:00)?", str(value).strip())
    if not isinstance(value, str) or not match or int(match[1]) * 60 + int(match[2]) > 1440:
        raise ValueError(f'{value!r} is not a time of day. Write it like "07:30"')
    return int(match[1]) * 60 + int(match[2])


def _scale(factor: float) -> float:
    if not 1e-9 <= abs(factor) <= 1e9:
        raise ValueError("must be a factor such as 40 or 0.1. Leave it out for 1")
    return factor


def _share(value: object) -> object:
    if isinstance(value, int | float) and 1 < value <= 100:
        raise ValueError(f"is a fraction from 0 to 1. Write {value / 100:g}")
    return value


def _language(code: str) -> str:
    if code.lower() not in CODES:
        known = ", ".join(f'"{known}"' for known in CODES)
        raise ValueError(f"{code!r} is not among the languages. Write one of {known}")
    return code.lower()


def _not_a_bool(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def clock_text(minute_of_day: int) -> str:
    return f"{minute_of_day // 60:02}:{minute_of_day % 60:02}"


Identifier = Annotated[str, AfterValidator(_identifier)]
Name = Annotated[str, Field(max_length=120)]
Topic = Annotated[str, AfterValidator(_topic)]
LanguageCode = Annotated[str, AfterValidator(_language)]
Pin = Annotated[int, BeforeValidator(_pin)]
MinuteOfDay = Annotated[int, BeforeValidator(_minute_of_day)]
"""Written "07:30", held as minutes after local midnight: 0 to 1440."""
# Strict, so that `true` or "9 kW" never passes for a number.
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NotNegative = Annotated[float, Field(strict=True, ge=0)]
Whole = Annotated[int, Field(strict=True)]
Scale = Annotated[Number, AfterValidator(_scale)]
Share = Annotated[NotNegative, Field(le=1), BeforeValidator(_share)]
NOT_A_BOOL = BeforeValidator(_not_a_bool)
"""For a `Literal` that holds 1, which `true` equals."""
