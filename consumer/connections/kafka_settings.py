"""kafka-python's options from the variables `FIELDWATCH_KAFKA_*`."""

from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer

from consumer.connections.environment import Variables
from consumer.connections.kafka_login import MECHANISMS, SaslLogin
from consumer.connections.tls import TLS_KEYS, Tls
from schemas.errors import UserError

PREFIX = "FIELDWATCH_KAFKA"
_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_LOGIN_KEYS = {key for login in MECHANISMS.values() for key in login.keys}
_SASL_KEYS = ("sasl_mechanism", *sorted(_LOGIN_KEYS))
_SECURITY_KEYS = ("security_protocol", *_SASL_KEYS, *TLS_KEYS)

# Changing one of these would break "each period once", or the group.
_RESERVED = {
    "acks",
    "allow_auto_create_topics",
    "auto_offset_reset",
    "bootstrap_servers",
    "enable_auto_commit",
    "enable_idempotence",
    "group_id",
    "group_instance_id",
    "isolation_level",
    "partition_assignment_strategy",
    "retries",
    "session_timeout_ms",
    "transactional_id",
}
_CHOICES = {
    "compression_type": ("GZIP", "SNAPPY", "LZ4", "ZSTD"),
    "client_dns_lookup": ("USE_ALL_DNS_IPS", "RESOLVE_CANONICAL_BOOTSTRAP_SERVERS_ONLY"),
}
# The type of each option that text can express. Some defaults are None, and do not show it.
_TYPES: dict[str, type] = {
    key: type(default)
    for client in (KafkaProducer, KafkaAdminClient, KafkaConsumer)
    for key, default in client.DEFAULT_CONFIG.items()
    if isinstance(default, int | str) and key not in (*_RESERVED, *_SECURITY_KEYS)
    if not key.startswith("sasl_")
} | {"compression_type": str, "proxy_url": str}


def client_settings(variables: Variables) -> dict[str, Any]:
    """The options for all kinds of client, but for those of `Security`. Raises UserError."""
    present = variables.present()
    for key in sorted(present & _RESERVED):
        raise UserError(f"{variables.name(key)}: fieldwatch must choose this itself; unset it")
    variables.allow_only([*_SECURITY_KEYS, *_TYPES])
    return {key: _value(variables, key) for key in sorted(present & _TYPES.keys())}


def _value(variables: Variables, key: str) -> object:
    if key in _CHOICES:
        return variables.choice(key, _CHOICES[key]).lower()
    if _TYPES[key] is bool:
        return variables.flag(key, default=False)
    text = variables.text(key) or ""
    if _TYPES[key] is int and not text.isdecimal():
        raise UserError(f"{variables.name(key)} must be a whole number")
    return _TYPES[key](text)


class Security:
    """How a connection is protected, and how it logs in. Raises UserError.

    `options` are fixed. Secrets are not among them, since each connection reads them anew.
    """

    def __init__(self, variables: Variables) -> None:
        self._variables, present = variables, variables.present()
        sasl, tls = sorted(present.intersection(_SASL_KEYS)), sorted(present.intersection(TLS_KEYS))
        # A password never travels in the clear unless the protocol is set to say so.
        implied = "SASL_SSL" if sasl else "SSL" if tls else "PLAINTEXT"
        self.protocol = variables.choice("security_protocol", _PROTOCOLS, implied)
        for keys, layer in ((sasl, "SASL"), (tls, "SSL")):
            if layer not in self.protocol:
                self._refuse(keys, f"SECURITY_PROTOCOL={self.protocol}")
        self.link()
        self.mechanism: str | None = None
        self.login: SaslLogin | None = None
        if "SASL" in self.protocol:
            self.mechanism = variables.choice("sasl_mechanism", MECHANISMS)
            kind = MECHANISMS[self.mechanism]
            idle = (present & _LOGIN_KEYS).difference(kind.keys)
            self._refuse(sorted(idle), f"SASL_MECHANISM={self.mechanism}")
            self.login = kind(variables, self.protocol)
        self.options = {"security_protocol": self.protocol, "sasl_mechanism": self.mechanism}

    def link(self) -> dict[str, Any]:
        """The options that open a connection, from the files as they are now. Raises UserError."""
        context = Tls.read(self._variables).context() if "SSL" in self.protocol else None
        return {"ssl_context": context, "proxy_url": self._variables.text("proxy_url")}

    def _refuse(self, idle: list[str], setting: str) -> None:
        if idle:
            name = self._variables.name(idle[0])
            raise UserError(f"{name} has no effect with {PREFIX}_{setting}; unset one of them")
