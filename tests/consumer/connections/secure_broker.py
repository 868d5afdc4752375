"""A real broker with a listener for each kind of login, and the variables that reach it."""

from types import SimpleNamespace

import pytest
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType
from kafka.admin import ACLResourcePatternType as Pattern

from consumer.connections.kafka import KafkaConnection
from consumer.local.stack.broker import launch_brokers
from consumer.local.stack.jvm import Jvm
from consumer.local.stack.processes import LOOPBACK, Workspace, free_port
from consumer.local.stack.valkey import launch_valkey
from tests.consumer.connections.identity import AUDIENCE, public_keys

PASSWORD = "k4fka-s3cret"
# Each user but the first lacks one of the rights that docs/connections.md lists.
USERS = ("service", "no-topic", "no-group", "no-transaction")
RIGHTS = {
    "topic": (ResourceType.TOPIC, "n", ("CREATE", "READ", "WRITE")),
    "group": (ResourceType.GROUP, "fieldwatch", ("READ",)),
    "transaction": (ResourceType.TRANSACTIONAL_ID, "fieldwatch.", ("WRITE",)),
}


@pytest.fixture(scope="session")
def broker(java, valkey, authority):
    sasl, tls, clear, oauth = (f"{LOOPBACK}:{free_port()}" for _ in range(4))
    keys = authority.file.with_name("jwks.json")
    keys.write_text(public_keys())
    modules = "org.apache.kafka.common.security"
    properties = {
        "listeners": f"SASL_SSL://{sasl},SSL://{tls},SASL_PLAINTEXT://{clear},OAUTH://{oauth}",
        "listener.security.protocol.map": (
            "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL,"
            "SASL_PLAINTEXT:SASL_PLAINTEXT,OAUTH:SASL_SSL"
        ),
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": (
            f'{modules}.plain.PlainLoginModule required user_service="{PASSWORD}";'
        ),
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": (
            f"{modules}.scram.ScramLoginModule required;"
        ),
        "listener.name.sasl_plaintext.sasl.enabled.mechanisms": "SCRAM-SHA-256",
        "listener.name.sasl_plaintext.scram-sha-256.sasl.jaas.config": (
            f"{modules}.scram.ScramLoginModule required;"
        ),
        "listener.name.sasl_plaintext.scram-sha-256.connections.max.reauth.ms": "2000",
        "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.oauth.oauthbearer.sasl.jaas.config": (
            f"{modules}.oauthbearer.OAuthBearerLoginModule required;"
        ),
        "listener.name.oauth.oauthbearer.sasl.server.callback.handler.class": (
            f"{modules}.oauthbearer.OAuthBearerValidatorCallbackHandler"
        ),
        # With this set, a session ends when its token does.
        "listener.name.oauth.oauthbearer.connections.max.reauth.ms": "3600000",
        "sasl.oauthbearer.jwks.endpoint.url": keys.as_uri(),
        "sasl.oauthbearer.expected.audience": AUDIENCE,
        "sasl.oauthbearer.expected.issuer": AUDIENCE,
        "sasl.oauthbearer.clock.skew.seconds": "0",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": authority.issue("broker"),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": authority.file,
        "ssl.client.auth": "required",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:CN=service;User:rotated",
    }
    users = [f"--add-scram=SCRAM-SHA-512=[name={user},password={PASSWORD}]" for user in USERS]
    users.append(f"--add-scram=SCRAM-SHA-256=[name=service,password={PASSWORD}]")
    users.append(f"--add-scram=SCRAM-SHA-256=[name=rotated,password={PASSWORD}]")
    with Workspace() as workspace:
        with pytest.MonkeyPatch.context() as patch:
            allowed = f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys.as_uri()}"
            patch.setenv("JDK_JAVA_OPTIONS", allowed)
            [server] = launch_brokers(workspace, Jvm(*java), [properties], users)
        redis = launch_valkey(workspace, valkey)
        server.start()
        redis.start()
        root = KafkaConnection(server.address)
        with root.admin() as admin:
            assert not admin.create_acls(list(acls()))["failed"]
        url = f"redis://{redis.address}"
        yield SimpleNamespace(
            root=root, kafka=server.address, sasl=sasl, tls=tls, clear=clear, oauth=oauth, redis=url
        )


def acls():
    for user in USERS:
        for right, (kind, prefix, operations) in RIGHTS.items():
            for operation in operations if user != f"no-{right}" else ():
                resource = ResourcePattern(kind, prefix, Pattern.PREFIXED)
                allow = ACLPermissionType.ALLOW
                yield ACL(f"User:{user}", "*", ACLOperation[operation], allow, resource)


@pytest.fixture
def login(broker, authority, tmp_path):
    """Makes the variables of a SCRAM login over TLS, with changes."""
    (tmp_path / "password").write_text(f"{PASSWORD}\n")

    def variables(servers=broker.sasl, **changes):
        settings = {
            "SASL_MECHANISM": "SCRAM-SHA-512",
            "SASL_USERNAME": "service",
            "SASL_PASSWORD_FILE": tmp_path / "password",
            "SSL_CAFILE": authority.file,
            **changes,
        }
        named = {f"FIELDWATCH_KAFKA_{key}": str(value) for key, value in settings.items()}
        return {"FIELDWATCH_KAFKA": servers, "FIELDWATCH_REDIS": broker.redis, **named}

    return variables


def connect(variables):
    return KafkaConnection(variables["FIELDWATCH_KAFKA"], variables)


NO_SASL = dict.fromkeys(("SASL_MECHANISM", "SASL_USERNAME", "SASL_PASSWORD_FILE"), "")
