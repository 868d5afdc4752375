"""The one kind of failure that is the user's to fix."""


class UserError(Exception):
    """A mistake in a file, flag or setting. The message says where it is and how to fix it."""
