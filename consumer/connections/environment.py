"""A server's settings from the environment. No message here ever quotes a value."""

import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path

from schemas.errors import UserError
from schemas.wording import nearest

# What Kubernetes sets in every pod for a Service that is called fieldwatch-kafka or -redis.
_SERVICE_LINK = re.compile(r"(^|_)(service_(host|port)|port$|port_\d+_(tcp|udp))")


class Variables:
    """The variables `PREFIX_KEY`. `PREFIX_KEY_FILE` names a file that holds the value instead.

    A file is read at each use, so a secret can be rotated under a running service.
    """

    def __init__(self, prefix: str, environment: Mapping[str, str] | None = None) -> None:
        self.prefix = prefix
        self._values = {
            name: value
            for name, value in (os.environ if environment is None else environment).items()
            if value and (name == prefix or name.startswith(f"{prefix}_"))
        }

    def name(self, key: str) -> str:
        return f"{self.prefix}_{key.upper()}" if key else self.prefix

    def present(self) -> set[str]:
        """The keys that are set, in lower case, apart from the bare prefix."""
        names = (name.removesuffix("_FILE")[len(self.prefix) + 1 :] for name in self._values)
        return {name.lower() for name in names if name and not _SERVICE_LINK.search(name.lower())}

    def allow_only(self, known: Collection[str]) -> None:
        """A misspelt setting would otherwise connect with less security than was meant."""
        for key in sorted(self.present().difference(known)):
            guess = nearest(key, known)
            hint = f"did you mean {self.name(guess)}?" if guess else "unset it"
            raise UserError(f"{self.name(key)} is not a setting; {hint}")

    def text(self, key: str = "") -> str | None:
        name = self.name(key)
        path = self._values.get(f"{name}_FILE")
        if path is None:
            return self._values.get(name)
        if name in self._values:
            raise UserError(f"{name} and {name}_FILE are both set; keep one")
        try:
            value = Path(path).read_text(encoding="utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            # The path is left out, since it may be the secret, put in the wrong variable.
            cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
            raise UserError(f"{name}_FILE names a file that cannot be read: {cause}") from None
        if not value:
            raise UserError(f"{name}_FILE names an empty file")
        return value

    def required(self, key: str, by: str) -> str:
        if not (value := self.text(key)):
            raise UserError(f"{by} needs {self.name(key)} or {self.name(key)}_FILE")
        return value

    def flag(self, key: str, default: bool) -> bool:
        value = (self.text(key) or str(default)).lower()
        if value not in ("true", "1", "false", "0"):
            raise UserError(f"{self.name(key)} must be true or false")
        return value in ("true", "1")

    def choice(self, key: str, choices: Collection[str], default: str = "") -> str:
        value = (self.text(key) or default).upper()
        if value not in choices:
            raise UserError(f"{self.name(key)} must be one of {', '.join(choices)}")
        return value
