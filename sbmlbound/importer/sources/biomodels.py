"""Models from BioModels, downloaded once and then read from a cache."""

import contextlib
import json
import os
import re
import tempfile
import time
from pathlib import Path

from sbmlbound.importer.sources.archives import unpack
from sbmlbound.importer.sources.containers import Content, check_size
from sbmlbound.importer.sources.decoding import decode, is_xml, tidy
from sbmlbound.importer.sources.screening import screen
from sbmlbound.kernel.errors import ModelError
from sbmlbound.language.text import excerpt

BIOMODELS_ID = re.compile(r"(BIOMD|MODEL)\d{10}", re.IGNORECASE)
DEFAULT_URL = "https://www.biomodels.org"
TIMEOUT_SECONDS = 30.0
_BY_HAND = "Check the connection, or download the SBML file in a browser and pass its path."


def cache_folder() -> Path:
    if chosen := os.environ.get("SBMLBOUND_CACHE"):
        return Path(chosen) / "biomodels"
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    return Path(base) / "sbmlbound" / "biomodels"


def fetch(identifier: str) -> Content:
    identifier = identifier.upper()
    cached = cache_folder() / f"{identifier}.xml"
    with contextlib.suppress(OSError, ModelError):  # a damaged copy is replaced
        return _checked(cached.read_bytes(), identifier)
    content = _checked(_download(identifier), identifier)
    with contextlib.suppress(OSError):  # a cache that cannot be written costs only another download
        cached.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cached.parent) as folder:
            Path(folder, cached.name).write_bytes(content.data)
            Path(folder, cached.name).replace(cached)
    return content


def _checked(data: bytes, identifier: str) -> Content:
    """Only whole SBML documents reach the cache."""
    label = f"BioModels' reply for {identifier}"
    content = unpack(Content(data, label), [])
    text = tidy(decode(content.data, label, []), label)
    if not is_xml(text):
        raise ModelError(f"{label} is not SBML\n{_BY_HAND}")
    screen(text, label)
    return Content(content.data, identifier)


def _download(identifier: str) -> bytes:
    from urllib.parse import quote

    # Curated entries have a file of this name. For the others, the entry's own list names the main file.
    data = _get(f"model/download/{identifier}?filename={identifier}_url.xml", identifier)
    if data is None and (name := _main_file(_get(f"model/files/{identifier}?format=json", identifier))):
        data = _get(f"model/download/{identifier}?filename={quote(name, errors='replace')}", identifier)
    if data is None:
        raise ModelError(f"BioModels has no model {identifier} (HTTP 404)\nCheck the id.")
    return data


def _main_file(reply: bytes | None) -> str | None:
    try:
        return str(json.loads(reply or b"")["main"][0]["name"])
    except (ValueError, LookupError, TypeError, RecursionError):
        return None


def _get(path: str, identifier: str) -> bytes | None:
    """None if there is no such page."""
    from http.client import HTTPException
    from urllib.error import HTTPError
    from urllib.request import Request, urlopen

    base = (os.environ.get("SBMLBOUND_BIOMODELS_URL") or DEFAULT_URL).rstrip("/")
    if not base.startswith(("http://", "https://")):
        raise ModelError(f"SBMLBOUND_BIOMODELS_URL must start with http:// or https://, but is {base!r}")
    deadline = time.monotonic() + TIMEOUT_SECONDS
    data = bytearray()
    try:
        with urlopen(Request(f"{base}/{path}", headers={"User-Agent": "sbmlbound"}), timeout=TIMEOUT_SECONDS) as reply:
            while chunk := reply.read1(2**16):
                data += chunk
                check_size(len(data), identifier)
                if time.monotonic() > deadline:
                    raise TimeoutError
        return bytes(data)
    except HTTPError as error:
        if error.code in (400, 404):
            return None
        cause = f"the server answered HTTP {error.code}"
    except (OSError, HTTPException, ValueError) as error:
        reason = getattr(error, "reason", error)
        cause = f"timed out after {TIMEOUT_SECONDS:g} s" if isinstance(reason, TimeoutError) else excerpt(str(reason))
    raise ModelError(f"cannot download {identifier} from BioModels: {cause}\n{_BY_HAND}")
