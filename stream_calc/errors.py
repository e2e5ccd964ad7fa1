"""The errors that are the user's to mend. Any other exception is a fault of ours."""


class InputError(ValueError):
    """Bad input. The message is shown as it is, so it names the place, the cause and the mend."""


class CallError(InputError):
    """Options that are malformed, or that do not go together. A command then exits with 2, not 1."""
