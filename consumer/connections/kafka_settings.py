"""kafka-python's options from the variables `FIELDWATCH_KAFKA_*`."""

from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer

from consumer.connections.environment import Variables
from consumer.connections.tls import TLS_KEYS, Tls
from schemas.errors import UserError

PREFIX = "FIELDWATCH_KAFKA"
_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_SASL_KEYS = ("sasl_mechanism", "sasl_username", "sasl_password")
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
    """The options for all kinds of client. Raises UserError."""
    present = variables.present()
    for key in sorted(present & _RESERVED):
        raise UserError(f"{variables.name(key)}: fieldwatch must choose this itself; unset it")
    variables.allow_only([*_SECURITY_KEYS, *_TYPES])
    passed = {key: _value(variables, key) for key in sorted(present & _TYPES.keys())}
    return passed | _security(variables, present)


def _value(variables: Variables, key: str) -> object:
    if key in _CHOICES:
        return variables.choice(key, _CHOICES[key]).lower()
    if _TYPES[key] is bool:
        return variables.flag(key, default=False)
    text = variables.text(key) or ""
    if _TYPES[key] is int and not text.isdecimal():
        raise UserError(f"{variables.name(key)} must be a whole number")
    return _TYPES[key](text)


def _security(variables: Variables, present: set[str]) -> dict[str, Any]:
    sasl, tls = sorted(present.intersection(_SASL_KEYS)), sorted(present.intersection(TLS_KEYS))
    # A password never travels in the clear unless the protocol is set to say so.
    implied = "SASL_SSL" if sasl else "SSL" if tls else "PLAINTEXT"
    protocol = variables.choice("security_protocol", _PROTOCOLS, implied)
    for keys, layer in ((sasl, "SASL"), (tls, "SSL")):
        if keys and layer not in protocol:
            raise UserError(
                f"{variables.name(keys[0])} has no effect with {PREFIX}_SECURITY_PROTOCOL="
                f"{protocol}; unset one of them"
            )
    settings: dict[str, Any] = {"security_protocol": protocol}
    if "SSL" in protocol:
        settings["ssl_context"] = Tls.read(variables).context()
    if "SASL" in protocol:
        settings["sasl_mechanism"] = variables.choice("sasl_mechanism", _MECHANISMS)
        for part in ("username", "password"):
            if not (value := variables.text(f"sasl_{part}")):
                name = variables.name(f"sasl_{part}")
                raise UserError(f"{protocol} needs {name} or {name}_FILE")
            settings[f"sasl_plain_{part}"] = value
    return settings
