"""Empties one destination's outbox: in order, with back-off, and with a flood folded into one digest."""

import logging
import math
import random
import time
from collections.abc import Callable, Sequence
from functools import partial

from pvstream.dispatch.channel import Channel, Gone, LeftOut, Letter, Undelivered
from pvstream.dispatch.copies import Copy
from pvstream.dispatch.outbox import Outbox
from pvstream.records.alarm import RESOLVED, digest

log = logging.getLogger(__name__)
_ROUND_SECONDS = 5  # after which the topic is read again, however much is waiting


def _without(letters: list[Letter], taken: list[Letter]) -> list[Letter]:
    numbers = {letter.number for letter in taken}
    return [letter for letter in letters if letter.number not in numbers]


class Courier:
    def __init__(self, channel: Channel, outbox: Outbox, patient: bool) -> None:
        """A courier that is not `patient` is about to exit, so it holds no flood back to gather it."""
        self._channel, self._outbox, self._settings, self._patient = channel, outbox, channel.settings, patient
        self._name, self._address = channel.destination.name, digest(channel.url)
        self._paused_until = self._asked_until = self._remind_at = 0.0
        self._newest = self.failures = self.sent = 0
        with outbox.db:
            outbox.copies.keep_only(channel.recipients)
            outbox.moved_to(self._address)

    def _wait(self, failure: Undelivered, failures: int) -> float:
        wait = min(self._settings.retry_seconds * 2 ** min(failures, 30), self._settings.longest_retry_seconds)
        return max(failure.wait, wait * random.uniform(0.75, 1))

    def _failed(self, letters: Sequence[Letter], failure: Undelivered) -> None:
        reason, due = self._channel.scrubbed(str(failure)), math.inf
        if isinstance(failure, Gone):
            log.warning("%s is gone (%s). It is sent nothing until `pvstream notify --resend`.", self._name, reason)
            self._outbox.stop_sending(self._address)
            self.failures = due = 0
        elif letters and failure.is_final(time.time() - self._outbox.queued_at(letters[0])):
            log.warning("%s refused a message (%s). It is kept for `pvstream notify --resend`.", self._name, reason)
        else:
            wait = self._wait(failure, self.failures)
            self.failures, self._paused_until = self.failures + 1, time.time() + wait
            due = self._asked_until = time.time() + failure.wait
            log.warning("%s failed (%s). The next try is in %.0f s.", self._name, reason, wait)
        self._outbox.failed(letters, reason, due)

    def _copy_failed(self, copy: Copy, failure: Undelivered) -> None:
        reason, final = self._channel.scrubbed(str(failure)), failure.is_final(time.time() - copy.queued)
        then = "It is kept for `pvstream notify --resend`" if final else "It will be tried again"
        log.warning("%s left out a recipient (%s). %s.", self._name, reason, then)
        self._outbox.copies.failed(copy, reason, math.inf if final else time.time() + self._wait(failure, copy.tries))

    def _attempt(self, letters: Sequence[Letter], send: Callable[[], None]) -> bool:
        try:
            send()
        except LeftOut as some:
            with self._outbox.db:
                for recipient, why in some.failures.items():
                    copy = self._outbox.copies.add(recipient, some.message, letters[0].event)
                    if why:
                        self._copy_failed(copy, why)
        except Undelivered as failure:
            with self._outbox.db:
                self._failed(letters, failure)
            return False
        if self.failures:
            log.info("%s answers again.", self._name)
        self.failures, self.sent = 0, self.sent + len(letters)
        return True

    def _is_paused(self) -> bool:
        return time.time() < self._paused_until or self._outbox.gone

    def _send_copies(self, until: float) -> None:
        while time.time() < until and (due := self._outbox.copies.due(time.time())):
            with self._outbox.db:
                try:
                    self._channel.send_copy(due[0].recipient, due[0].message)
                    self._outbox.copies.delivered(due[0])
                except Undelivered as failure:
                    self._copy_failed(due[0], failure)

    def _send(self, queued: Letter, for_digest: bool = False) -> None:
        letter = self._outbox.next_of(queued)
        if letter and self._attempt([letter], partial(self._channel.send, letter)):
            with self._outbox.db:
                self._outbox.delivered([letter])
                if self._channel.forgets:
                    self._outbox.withdraw(letter)
                if self._channel.escalates(letter):
                    self._outbox.stands_alone(letter)
                if self._channel.disturbs(letter):
                    self._outbox.disturbed(1, for_digest)

    def _send_digest(self, letters: list[Letter]) -> None:
        if self._is_paused():
            return
        with self._outbox.db:
            digest_id = self._outbox.batch(letters, digest("digest", letters[0].event.id))
        if self._attempt(letters, partial(self._channel.send_digest, digest_id, letters)):
            with self._outbox.db:
                self._outbox.delivered(letters, digest_id)
                self._outbox.disturbed(len(letters), True)

    def _fold_flood(self, letters: list[Letter]) -> list[Letter]:
        """Returns those that are no part of a flood."""
        loud = [letter for letter in letters if self._channel.disturbs(letter)]
        with self._outbox.db:
            recent, digested = self._outbox.disturbances(time.time() - self._settings.flood_minutes * 60)
        if not loud or recent + len(loud) <= self._settings.flood_count:
            return letters
        waited = time.time() - min(map(self._outbox.queued_at, loud))
        if not self._patient or (not digested and waited >= self._settings.gather_seconds):
            if len(loud) == 1 and not self._outbox.batch_of(loud[0]):
                self._send(loud[0], for_digest=True)
            else:
                self._send_digest(loud)
        return _without(letters, loud)

    def _fold_escalations(self, letters: list[Letter]) -> list[Letter]:
        """Alarms that got worse wait for no digest. They share one only if they are a flood by themselves."""
        worse = {letter.event.data.alarm_id for letter in letters if self._channel.escalates(letter)}
        if len(worse) <= self._settings.flood_count:
            return letters
        folded = [one for one in letters if one.event.data.alarm_id in worse and one.event.type != RESOLVED]
        self._send_digest(folded)
        return _without(letters, folded)

    def _remind(self) -> None:
        with self._outbox.db:
            standing, withdrawn = self._outbox.standing(), self._outbox.withdrawn()
        if not (standing or withdrawn) or self._attempt([], partial(self._channel.remind, standing, withdrawn)):
            self._remind_at = time.time() + self._settings.repeat_seconds

    def deliver(self) -> None:
        """One round. What fails is left for a later one."""
        if self._newest < (newest := self._outbox.newest()):  # our own back-off is no reason to hold back news
            self._newest, self._paused_until = newest, self._asked_until
        self._send_copies(time.time() + _ROUND_SECONDS)
        if self._is_paused():
            return
        for queued in self._fold_escalations(self._fold_flood(self._outbox.due(began := time.time()))):
            if self._is_paused() or time.time() > began + _ROUND_SECONDS:
                break
            self._send(queued)
        if self._channel.forgets and time.time() >= self._remind_at and not self._is_paused():
            self._remind()
