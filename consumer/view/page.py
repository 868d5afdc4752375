"""One HTML document that holds its own data, styles and script, and may load nothing else."""

import re
from base64 import b64encode
from functools import cache
from hashlib import sha256
from html import escape
from importlib.resources import files
from typing import Any, Literal

from msgspec import json

_STYLES = {"report": ("charts.css", "report.css"), "status": ("status.css",)}
_IMPORT = re.compile(r'^import \{[^}]*\} from "\./([\w.-]+)";\n', re.MULTILINE)
_EXPORT = re.compile(r"^export ", re.MULTILINE)

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<link rel="icon" href="data:,">
<style>{style}</style>
<body>
<noscript>This page needs JavaScript to draw.</noscript>
<script type="application/json" id="data">{data}</script>
<script type="module">{script}</script>
</body>
</html>
"""


def page(kind: Literal["report", "status"], title: str, content: dict[str, Any]) -> bytes:
    """The page that assets/KIND.js draws from `content`."""
    style, script = _style(kind), _script(kind)
    policy = [
        "default-src 'none'",
        f"script-src {_digest(script)}",
        f"style-src {_digest(style)}",
        "img-src data:",
        "base-uri 'none'",
        "form-action 'none'",
        *(["connect-src 'self'"] if kind == "status" else []),
    ]
    # With no "<" in the data, nothing that a user named can end its element.
    data = json.encode(content).decode().replace("<", "\\u003c")
    parts = {"title": escape(title), "style": style, "data": data, "script": script}
    return _PAGE.format(policy="; ".join(policy), **parts).encode()


def _asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")


@cache
def _style(kind: str) -> str:
    return "".join(map(_asset, ("base.css", "controls.css", *_STYLES[kind])))


@cache
def _script(kind: str) -> str:
    """A module after all that it imports. They share one scope, so their names must differ."""
    modules: dict[str, str] = {}

    def add(name: str) -> None:
        source = _asset(name)
        for imported in _IMPORT.findall(source):
            if imported not in modules:
                add(imported)
        modules[name] = _EXPORT.sub("", _IMPORT.sub("", source))

    add(f"{kind}.js")
    return "\n".join(modules.values())


def _digest(source: str) -> str:
    return f"'sha256-{b64encode(sha256(source.encode()).digest()).decode()}'"
