"""Stand-ins on loopback for an OAuth identity provider, and for MSK's IAM login."""

import json
import threading
import time
from base64 import b64decode, urlsafe_b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote_plus

from botocore.auth import SigV4QueryAuth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from consumer.local.stack.processes import LOOPBACK
from tests.consumer.connections.front import Front

AUDIENCE = "kafka"
_KEY = rsa.generate_private_key(65537, 2048)


def _encoded(data):
    return urlsafe_b64encode(data).rstrip(b"=").decode()


def public_keys():
    """The JSON Web Key Set by which a broker checks our tokens."""
    modulus = _encoded(_KEY.public_key().public_numbers().n.to_bytes(256))
    return json.dumps({"keys": [{"kty": "RSA", "kid": "1", "n": modulus, "e": "AQAB"}]})


class IdentityProvider(ThreadingHTTPServer):
    """A token endpoint for one client. `answer`, a status and a body, replaces its own."""

    def __init__(self, secret, context):
        super().__init__((LOOPBACK, 0), _TokenRequest)
        self.socket = context.wrap_socket(self.socket, server_side=True)
        self.url = f"https://{LOOPBACK}:{self.server_address[1]}/token"
        self.secret, self.life, self.audience, self.answer = secret, 3600, AUDIENCE, None
        self.forms, self.issued = [], []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def respond(self, login, form):
        self.forms.append(form)
        if self.answer:
            return self.answer
        if login != ["service", self.secret] or form["grant_type"] != ["client_credentials"]:
            return 401, json.dumps({"error": "invalid_client", "error_description": str(login)})
        now = int(time.time())
        claims = {"sub": "service", "aud": self.audience, "iss": AUDIENCE, "jti": str(time.time())}
        parts = [{"alg": "RS256", "kid": "1"}, claims | {"iat": now, "exp": now + self.life}]
        signed = ".".join(_encoded(json.dumps(part).encode()) for part in parts)
        signature = _KEY.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256())
        self.issued.append(f"{signed}.{_encoded(signature)}")
        return 200, json.dumps({"access_token": self.issued[-1], "expires_in": self.life})


class _TokenRequest(BaseHTTPRequestHandler):
    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        basic = b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        status, body = self.server.respond(list(map(unquote_plus, basic.split(":"))), form)
        self.send_response(status)
        self.send_header("Location", self.server.url)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_):
        pass


class MskFront(Front):
    """Answers AWS_MSK_IAM itself, with botocore's signer as the judge, and relays all else."""

    def __init__(self, target, context, secret_key, region):
        super().__init__(target, context)
        self.secret_key, self.region = secret_key, region

    def relay(self, source, outer, inner):
        if not (size := _read(source, 4)):
            return False
        frame = _read(source, int.from_bytes(size))
        if source is inner:
            # The broker advertises its own address.
            ours, its = (LOOPBACK.encode() + port.to_bytes(4) for port in (self.port, self.target))
            outer.sendall(size + frame.replace(its, ours))
        elif answer := self._answer(frame):
            outer.sendall((4 + len(answer)).to_bytes(4) + frame[4:8] + answer)
        else:
            inner.sendall(size + frame)
        return True

    def _answer(self, frame):
        """The body of a SaslHandshake v1 or a SaslAuthenticate v2 response."""
        if frame[:4] == bytes([0, 17, 0, 1]):
            return bytes([0, 0, 0, 0, 0, 1, 0, 11]) + b"AWS_MSK_IAM"
        if frame[:4] == bytes([0, 36, 0, 2]):
            sent = json.loads(frame[frame.index(b'{"') : frame.rindex(b"}") + 1])
            code = 0 if sent["x-amz-signature"] == self._signature(sent) else 58
            return bytes([0, 0, code, 0, 3]) + b"{}" + bytes(9)
        return None

    def _signature(self, sent):
        access_key = sent["x-amz-credential"].partition("/")[0]
        credentials = Credentials(access_key, self.secret_key, sent.get("x-amz-security-token"))
        signer = SigV4QueryAuth(credentials, "kafka-cluster", self.region, expires=900)
        request = AWSRequest("GET", f"https://{LOOPBACK}/?Action=kafka-cluster%3AConnect")
        request.context["timestamp"] = sent["x-amz-date"]
        signer._modify_request_before_signing(request)
        text = signer.string_to_sign(request, signer.canonical_request(request))
        return signer.signature(text, request)


def _read(source, count):
    data = b""
    while len(data) < count and (more := source.recv(count - len(data))):
        data += more
    return data
