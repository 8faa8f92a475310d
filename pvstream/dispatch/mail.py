"""Plain-text e-mail by SMTP. An alarm's messages form one thread."""

import smtplib
import ssl
from collections.abc import Sequence
from contextlib import suppress
from email import message_from_bytes, policy
from email.message import EmailMessage, Message
from email.utils import formatdate, getaddresses, parseaddr
from urllib.parse import unquote

from pvstream.dispatch import wording
from pvstream.dispatch.channel import Channel, Deferred, LeftOut, Letter, Refused, Undelivered
from pvstream.errors import InputError
from pvstream.settings import Settings
from pvstream.settings.notify import Destination

_LISTED = 1000
_SUBJECT = 200
_TOO_LARGE = 552


def _failure(code: int, reason: str) -> Undelivered:
    return (Refused if code >= 500 else Deferred)(reason)


def _answers(refused: dict[str, tuple[int, bytes]]) -> str:
    return "; ".join(f"{name}: SMTP {code} {text.decode(errors='replace')}" for name, (code, text) in refused.items())


def _unchecked_tls() -> ssl.SSLContext:
    """For mail that would otherwise go in the clear, as RFC 7435 advises: relays often sign their own certificates."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


class Mail(Channel):
    schemes = ("smtp", "smtps")

    def __init__(self, destination: Destination, settings: Settings) -> None:
        super().__init__(destination, settings)
        for address in (destination.sender, *destination.to):
            if "@" not in parseaddr(address)[1] or not address.isprintable():
                raise InputError(f"The destination {destination.name} has {address!r}, which is no e-mail address")
        if self.address.password or bool(self.address.username) != bool(self.secret):
            raise InputError(
                f"To log in, the destination {destination.name} needs smtp://USER@HOST, with the password in secret_env"
            )
        self.recipients = list(dict.fromkeys(address for _, address in getaddresses(destination.to)))

    def _connect(self) -> smtplib.SMTP:
        host, port, timeout = self.address.hostname or "", self.address.port or 0, self.settings.timeout_seconds
        if self.address.scheme == "smtps":
            return smtplib.SMTP_SSL(host, port, timeout=timeout, context=ssl.create_default_context())
        return smtplib.SMTP(host, port, timeout=timeout)

    def _log_in(self, server: smtplib.SMTP) -> None:
        if self.secret:
            if self.address.scheme == "smtp":
                server.starttls(context=ssl.create_default_context())  # no password travels in the clear
            server.login(unquote(self.address.username or ""), self.secret)
        elif self.address.scheme == "smtp":
            with suppress(smtplib.SMTPNotSupportedError, smtplib.SMTPResponseException):
                server.starttls(context=_unchecked_tls())

    def _submit(self, message: Message, recipients: list[str]) -> dict[str, Undelivered]:
        """Returns the recipients that the server refused, if it took any."""
        try:
            with self._connect() as server:
                self._log_in(server)
                refused = server.send_message(message, to_addrs=recipients)
        except smtplib.SMTPRecipientsRefused as error:
            raise _failure(min(code for code, _ in error.recipients.values()), _answers(error.recipients)) from None
        except smtplib.SMTPResponseException as error:
            if isinstance(error, smtplib.SMTPDataError) or error.smtp_code == _TOO_LARGE:
                raise _failure(error.smtp_code, f"SMTP {error}") from None
            raise Undelivered(f"{type(error).__name__}: {error}") from None
        except (OSError, UnicodeError) as error:
            raise Undelivered(f"{type(error).__name__}: {error}") from None
        return {name: _failure(answer[0], _answers({name: answer})) for name, answer in refused.items()}

    def _mail(self, message_id: str, thread: str | None, subject: str, text: str, behind: frozenset[str]) -> None:
        message = EmailMessage()
        message["From"], message["To"] = self.destination.sender, ", ".join(self.destination.to)
        # "=?" would begin an encoded word, which a mail reader would show as some other text.
        message["Subject"] = " ".join(subject.split()).replace("=?", "= ?")[:_SUBJECT]
        message["Date"], message["Message-ID"] = formatdate(usegmt=True), f"<{message_id}@pvstream.invalid>"
        message["Auto-Submitted"] = "auto-generated"
        if thread:
            message["In-Reply-To"] = message["References"] = f"<{thread}@pvstream.invalid>"
        message.set_content(text, cte="quoted-printable")
        if not (ready := [name for name in self.recipients if name not in behind]):
            raise Undelivered("every recipient is still owed an earlier message")
        try:
            refused = self._submit(message, ready)
        except Refused as failure:
            raise (Deferred(str(failure)) if behind else failure) from None  # those who are behind may yet take it
        if refused or behind:
            raise LeftOut(message.as_bytes(), dict.fromkeys(behind) | refused)

    def send_copy(self, recipient: str, message: bytes) -> None:
        self._submit(message_from_bytes(message, policy=policy.default), [recipient])

    def disturbs(self, letter: Letter) -> bool:
        return True

    def send(self, letter: Letter) -> None:
        event, thread = letter.event, letter.digest or (letter.told.id if letter.told else None)
        subject = f"[{wording.state(event)}] {wording.headline(event)}"
        text = f"{wording.headline(event)}\n\n{wording.body(event, self.console)}\n"
        self._mail(event.id, thread, subject, text, letter.behind)

    def send_digest(self, digest_id: str, letters: Sequence[Letter]) -> None:
        events = wording.worst_first(letter.event for letter in letters)
        headline = wording.digest_headline(events)
        lines = [headline, "", *wording.digest_lines(events, _LISTED), "", self.console]
        self._mail(digest_id, None, f"[digest] {headline}", "\n".join(lines), letters[0].behind)
