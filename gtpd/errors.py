"""The two ways a command ends badly. Each carries one sentence that names the thing, the cause and the way out."""


class GtpdError(Exception):
    """Something failed while running. Commands exit with status 1."""

    exit_status = 1


class InputError(GtpdError):
    """A file, option or request is wrong. Commands exit with status 2."""

    exit_status = 2
