"""The error that users are meant to read."""


class InputError(ValueError):
    """Bad input or a refusal. The message names the cause and the remedy; exit status 2."""
