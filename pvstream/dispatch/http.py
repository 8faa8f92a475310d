"""One POST, and what its answer means for a retry."""

import time
from email.utils import parsedate_to_datetime

import httpx

from pvstream.dispatch.channel import Channel, Gone, Refused, Undelivered

# These blame the address, the credentials or the moment, and not the message.
_NOT_THE_MESSAGE = (401, 403, 404, 405, 407, 408, 425, 429)
_LONGEST_WAIT = 3600.0
_ANSWER_BYTES = 4096


def retry_after(header: str) -> float:
    """Seconds, from either form that RFC 9110 allows."""
    try:
        wait = float(header) if header.strip().isdecimal() else parsedate_to_datetime(header).timestamp() - time.time()
    except ValueError:
        return 0.0
    return min(max(wait, 0.0), _LONGEST_WAIT)


class HttpChannel(Channel):
    _client: httpx.Client | None = None

    def post(self, url: str, body: bytes, headers: dict[str, str]) -> None:
        """Redirects are not followed, as they would carry the secret elsewhere."""
        self._client = self._client or httpx.Client(timeout=self.settings.timeout_seconds)
        headers = {"content-type": "application/json", "user-agent": "pvstream", **headers}
        try:
            with self._client.stream("POST", url, content=body, headers=headers) as answer:
                said = next(answer.iter_bytes(_ANSWER_BYTES), b"").decode(errors="replace")
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            raise Undelivered(f"{type(error).__name__}: {error}") from None
        if not answer.is_success:
            reason = f"HTTP {answer.status_code} {said}".strip()
            if answer.status_code == httpx.codes.GONE:
                raise Gone(reason)
            if answer.is_client_error and answer.status_code not in _NOT_THE_MESSAGE:
                raise Refused(reason)
            raise Undelivered(reason, retry_after(answer.headers.get("retry-after", "")))
