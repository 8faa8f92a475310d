"""Failures that a user can put right. Each message names the cause and, where there is one, the way forward."""


class PvstreamError(Exception):
    """The machine or a service is not ready. The command line exits with 1."""


class InputError(PvstreamError):
    """A file, flag or setting is wrong. The command line exits with 2."""
