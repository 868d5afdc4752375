"""The SASL mechanisms. Each is asked for its credentials at every login, so all can be rotated."""

import os
import re
import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, ClassVar

from consumer.connections import oauth
from consumer.connections.environment import Variables
from schemas.errors import UserError


class SaslLogin(ABC):
    """`keys` are its variables. `who` and `advice` are for messages. Making one checks them."""

    keys: ClassVar[tuple[str, ...]] = ()
    who: str
    advice: str

    @abstractmethod
    def __init__(self, variables: Variables, protocol: str) -> None: ...

    @abstractmethod
    def credentials(self) -> dict[str, Any]:
        """Options for one connection. It may wait for the network. Raises UserError."""

    def refused(self) -> None:  # noqa: B027
        """A broker has refused the credentials, so none that were kept may be used again."""


class PasswordLogin(SaslLogin):
    keys = ("sasl_username", "sasl_password")

    def __init__(self, variables: Variables, protocol: str) -> None:
        self._variables, self._protocol = variables, protocol
        self.advice = "check " + " and ".join(map(variables.name, self.keys))
        self.credentials()

    def credentials(self) -> dict[str, Any]:
        username, password = (self._variables.required(key, self._protocol) for key in self.keys)
        self.who = f"the user {username!r}"
        return {"sasl_plain_username": username, "sasl_plain_password": password}


@dataclass(frozen=True, repr=False)
class Bearer:
    """A token in hand, in the shape of kafka-python's token provider."""

    value: str
    pairs: dict[str, str]

    def token(self) -> str:
        return self.value

    def extensions(self) -> dict[str, str]:
        return self.pairs


class OAuthLogin(SaslLogin):
    keys = oauth.OAUTH_KEYS

    def __init__(self, variables: Variables, protocol: str) -> None:
        self._endpoint = oauth.TokenEndpoint(variables)
        self.who = f"the client {variables.text(oauth.CLIENT_ID)!r}"
        self.advice = (
            "check that the broker trusts the token's issuer and audience, and "
            f"{variables.name(oauth.SCOPE)} and {variables.name(oauth.EXTENSIONS)}"
        )
        text = variables.text(oauth.EXTENSIONS)
        pairs = [pair.strip() for pair in text.split(",")] if text else []
        if not all(re.fullmatch(r"(?!auth=)[A-Za-z]+=[ -~]+", pair) for pair in pairs):
            raise UserError(f"{variables.name(oauth.EXTENSIONS)} must be NAME=VALUE,NAME=VALUE")
        self._extensions = dict(pair.split("=", 1) for pair in pairs)

    def credentials(self) -> dict[str, Any]:
        return {"sasl_oauth_token_provider": Bearer(self._endpoint.token(), self._extensions)}

    def refused(self) -> None:
        self._endpoint.discard()


class AwsLogin(SaslLogin):
    """botocore finds the credentials where AWS's own tools do, and renews temporary ones."""

    who = "our AWS identity"
    advice = "check its credentials, the region, and that it may kafka-cluster:Connect"

    def __init__(self, variables: Variables, protocol: str) -> None:
        if protocol != "SASL_SSL":
            raise UserError(f"AWS_MSK_IAM needs {variables.name('security_protocol')}=SASL_SSL")
        if not find_spec("botocore"):
            raise UserError("AWS_MSK_IAM needs botocore; install fieldwatch with the extra `aws`")
        self._lock = threading.Lock()
        self._session: Any = None

    def credentials(self) -> dict[str, Any]:
        from botocore.exceptions import BotoCoreError, ClientError
        from botocore.session import Session

        with self._lock:
            session, self._session = self._session or Session(), None
            try:
                region = os.environ.get("AWS_REGION") or session.get_config_variable("region")
                if not region:
                    raise UserError("AWS_MSK_IAM needs the cluster's region; set AWS_REGION")
                if not (found := session.get_credentials()):
                    raise UserError(
                        "AWS_MSK_IAM finds no AWS credentials; give this process a role, or set "
                        "AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
                    )
                keys = found.get_frozen_credentials()
            except (BotoCoreError, ClientError, OSError, RuntimeError) as error:
                # Its text may hold what a credential process printed.
                raise UserError(
                    f"AWS_MSK_IAM cannot get AWS credentials ({type(error).__name__}); "
                    "`aws sts get-caller-identity` in the same environment says more"
                ) from None
            self._session = session
        return {"aws_signer": (keys.access_key, keys.secret_key, region, keys.token)}

    def refused(self) -> None:
        self._session = None


MECHANISMS: dict[str, type[SaslLogin]] = {
    "PLAIN": PasswordLogin,
    "SCRAM-SHA-256": PasswordLogin,
    "SCRAM-SHA-512": PasswordLogin,
    "OAUTHBEARER": OAuthLogin,
    "AWS_MSK_IAM": AwsLogin,
}
