"""CloudEvents over HTTP in structured mode, signed as Standard Webhooks describes."""

import base64
import hmac
import logging
import re
import time

from pvstream.dispatch.channel import Letter
from pvstream.dispatch.http import HttpChannel
from pvstream.errors import InputError
from pvstream.records.alarm import encode
from pvstream.settings import Settings
from pvstream.settings.notify import Destination

log = logging.getLogger(__name__)
_BASE64 = "whsec_"


def _decoded(text: str) -> bytes:
    """As the Standard Webhooks libraries read any secret that is given to them as text. Empty if they cannot."""
    try:
        return base64.b64decode(text + "==")
    except ValueError:
        return b""


class Webhook(HttpChannel):
    takes_history = True

    def __init__(self, destination: Destination, settings: Settings) -> None:
        """Plain text signs twice: with its own bytes, and with what a library makes of it. A receiver needs either."""
        super().__init__(destination, settings)
        decoded = _decoded(self.secret.removeprefix(_BASE64))
        if self.secret.startswith(_BASE64):
            if not (decoded and re.fullmatch(r"[A-Za-z0-9+/]+=*", self.secret.removeprefix(_BASE64))):
                raise InputError(f"{destination.secret_env} begins {_BASE64}, but the rest is not base64")
            self._keys = [decoded]
            return
        self._keys = [key for key in (self.secret.encode(), decoded) if key]
        if self.secret and not decoded:
            advice = f"give it to the library as bytes, or use {_BASE64} and base64"
            log.warning("A Standard Webhooks library cannot read %s as text: %s.", destination.secret_env, advice)

    def send(self, letter: Letter) -> None:
        body, now = encode(letter.event), str(int(time.time()))
        headers = {
            "content-type": "application/cloudevents+json; charset=UTF-8",
            "webhook-id": letter.event.id,
            "webhook-timestamp": now,
        }
        if self._keys:
            signatures = (hmac.digest(key, f"{letter.event.id}.{now}.".encode() + body, "sha256") for key in self._keys)
            headers["webhook-signature"] = " ".join(f"v1,{base64.b64encode(one).decode()}" for one in signatures)
        self.post(self.url, body, headers)
