"""Reads a site file."""

import logging
import re
import tomllib
from pathlib import Path

from pydantic import ValidationError

from peakwarden.config.messages import explain, quotable
from peakwarden.config.review import cautions, require_runnable
from peakwarden.config.schema.site import Site
from peakwarden.errors import InputError
from peakwarden.textfile import read_bytes, unicode_encoding

log = logging.getLogger(__name__)

MAX_BYTES = 1_000_000
_SYNTAX_HINTS = (
    ("[\u201c\u201d\u201e\u2018\u2019]", 'Use straight quotes (")'),
    ("\u00a0", "The line holds a no-break space. Type a plain one"),
    (r"^\s*```", "Remove the lines of ``` around the text"),
    (r"=\s*\d+[, ]\d+\s*([#,}]|$)", "Write decimals with a point, and no mark for thousands"),
    (r"=\s*\.\d", "Write a 0 before the point"),
    (r"=\s*0\d+\s*([#,}]|$)", "Write the number without leading zeros"),
    (r"=\s*[\d.]+\s*[A-Za-z%]+\s*(#|$)", "Write the bare number; the key's name gives the unit"),
    (r"=\s*(True|False|yes|no)\s*(#|$)", "Write true or false"),
    (r"=\s*\[?\s*(?!true|false)([A-Za-z]|\d+:\d|\d+\.\d+\.)", "Put text in double quotes"),
    (r"\{[^}]*$|,\s*\}", "Keep each { } on one line, with no comma before }"),
    (r"^\s*\[.*[^\x00-\x7f]", "Ids take a-z, 0-9, _ and -; free text belongs in `name`"),
)


def load_site(path: Path, *, needs_no_limit: bool = False) -> Site:
    """Paths inside the file count from the file's own folder."""
    data = read_bytes(path, MAX_BYTES)
    try:
        text = data.decode(unicode_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line}: not UTF-8 or UTF-16, so its letters cannot be known. "
            "Save the file as UTF-8"
        ) from None
    return parse_site(text, str(path), path.absolute().parent, needs_no_limit=needs_no_limit)


def read_runnable_site(path: Path) -> Site:
    site = load_site(path)
    require_runnable(site, site.control.mode, str(path))
    for caution in cautions(site):
        log.warning("%s", caution)
    return site


def parse_site(
    text: str,
    source: str = "site file",
    folder: Path | None = None,
    *,
    needs_no_limit: bool = False,
) -> Site:
    """Validators find `folder` in pydantic's context."""
    text = re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")
    try:
        table, context = tomllib.loads(text), {"folder": folder, "needs_no_limit": needs_no_limit}
        limit = table.setdefault("limit", {}) if needs_no_limit else None
        if not isinstance(limit, dict) or "kw" in limit:
            return Site.model_validate(table, context=context)
        site = Site.model_validate(table | {"limit": limit | {"kw": "auto"}}, context=context)
        site.limit.model_fields_set.remove("fixed_kw")
        return site
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source}: {_syntax_problem(error, text)}") from None
    except RecursionError:
        raise InputError(f"{source}: nested too deeply to be a site file") from None
    except ValidationError as error:
        raise InputError("\n".join(f"{source}: {line}" for line in explain(error))) from None


def _syntax_problem(error: tomllib.TOMLDecodeError, text: str) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.rstrip("\n").split("\n")[-1] if not place else text.split("\n")[int(place[1]) - 1]
    hint = next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)), "")
    quote = f": `{shown}`" if (shown := quotable(line)) else ""
    return f"not valid TOML: {error}{quote}. {hint}".removesuffix(". ")
