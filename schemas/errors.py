"""The one kind of failure that is the user's to mend."""


class UserError(Exception):
    """A mistake in a file, flag or setting. The message says where it is and how to mend it."""
