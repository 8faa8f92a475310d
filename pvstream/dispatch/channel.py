"""What the notifier asks of a destination, and the ways in which one can fail."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import SplitResult, urlsplit

from pvstream.errors import InputError
from pvstream.records.alarm import Event
from pvstream.settings import Settings
from pvstream.settings.notify import Destination

_GIVE_UP_SECONDS = 5 * 86_400  # RFC 5321, section 4.5.4.1


class Undelivered(Exception):
    """Worth another try, in no fewer than `wait` seconds."""

    def __init__(self, reason: str, wait: float = 0.0) -> None:
        super().__init__(reason)
        self.wait = wait

    def is_final(self, age: float) -> bool:
        """Whether to give up on a message that has waited this many seconds."""
        return False


class Refused(Undelivered):
    """The destination will not take this message, however often it is sent."""

    def is_final(self, age: float) -> bool:
        return True


class Deferred(Undelivered):
    """The destination will not take this message yet."""

    def is_final(self, age: float) -> bool:
        return age > _GIVE_UP_SECONDS


class Gone(Undelivered):
    """The destination asks to be sent nothing more."""


class LeftOut(Exception):
    """The message went, but not to these recipients. Those with no failure were not tried."""

    def __init__(self, message: bytes, failures: Mapping[str, Undelivered | None]) -> None:
        self.message, self.failures = message, failures


@dataclass(frozen=True)
class Letter:
    """An event on its way to one destination."""

    number: int
    event: Event
    told: Event | None
    """The last event of this alarm that the destination took."""
    digest: str | None
    """The digest in which it first heard of the alarm, unless it has since been paged for that alarm alone."""
    last_of: Sequence[str]
    """The digests in which this is the only alarm that is still open."""
    behind: frozenset[str]
    """The recipients who are still owed an earlier message."""


def _variable(destination: Destination, name: str) -> str:
    value = os.environ.get(name, "").strip() if name else ""
    if name and not value:
        raise InputError(f"The destination {destination.name} needs the environment variable {name}, which is not set")
    return value


class Channel(ABC):
    schemes = ("http", "https")
    default_url = ""
    takes_history = False
    """Whether a new destination hears of alarms that had ended before it was set up, and by default of `info` too."""
    forgets = False
    """Whether it must be reminded of the alarms that stand."""
    recipients: Sequence[str] = ()
    """For a channel that can reach some of them and not others."""

    def __init__(self, destination: Destination, settings: Settings) -> None:
        self.destination, self.settings, self.console = destination, settings.notify, settings.console.url
        self.secret = _variable(destination, destination.secret_env)
        self.url = destination.url or _variable(destination, destination.url_env) or self.default_url
        self.address = self._address()

    def _address(self) -> SplitResult:
        try:
            address = urlsplit(self.url)
            if address.scheme in self.schemes and address.hostname and address.port != 0 and self.url.isprintable():
                return address
        except ValueError:
            pass
        forms = " or ".join(f"{scheme}://HOST" for scheme in self.schemes)
        raise InputError(f"The URL of the destination {self.destination.name} must begin {forms}")

    def scrubbed(self, text: str) -> str:
        """A failure in words that are fit for a log. A URL can be a secret, and an answer can repeat one."""
        address = self.address
        for secret in (self.url, self.secret, address.password, address.query, address.path.strip("/")):
            text = text.replace(secret, "…") if secret else text
        return "".join(letter if letter.isprintable() else " " for letter in text)[:300]

    @abstractmethod
    def send(self, letter: Letter) -> None:
        """Return once the destination has it, or raise `Undelivered`."""

    def disturbs(self, letter: Letter) -> bool:
        """Whether this would claim a person's attention, and so counts towards a flood."""
        return False

    def escalates(self, letter: Letter) -> bool:
        """Whether an alarm that was only in a digest has got worse, and must now page by itself."""
        return False

    def send_copy(self, recipient: str, message: bytes) -> None:
        """For channels that raise `LeftOut`."""
        raise NotImplementedError

    def send_digest(self, digest_id: str, letters: Sequence[Letter]) -> None:
        """For channels whose letters disturb."""
        raise NotImplementedError

    def remind(self, standing: Sequence[Event], withdrawn: Sequence[tuple[float, Event]]) -> None:
        """For channels that forget. `withdrawn` are the events that lately ceased to hold, each with the time."""
        raise NotImplementedError
