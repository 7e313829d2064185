"""The error that users can put right."""


class NavestError(ValueError):
    """Bad input. The message is one line that names the cause and the fix."""
