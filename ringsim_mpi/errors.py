"""The errors that reach a user as one sentence, and the exit status of each."""

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_RESUMABLE = 75


class RingsimError(Exception):
    """A failure with a known cause, which the message names."""

    exit_status = EXIT_FAILED


class InputError(RingsimError, ValueError):
    """A mistake in a scenario, a file or an argument."""

    exit_status = EXIT_BAD_INPUT
