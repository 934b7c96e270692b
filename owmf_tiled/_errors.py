"""The failures and warnings that users are meant to see."""


class InputError(ValueError):
    """Bad options, or an input that is missing, damaged or not an image. The command exits 2."""


class JobError(RuntimeError):
    """A job failed on the way, as on a full disk. The command exits 1."""


class NoiseWarning(UserWarning):
    """The noise estimate can't be trusted; the message names the option to set."""
