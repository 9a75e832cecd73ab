"""The errors that a user can put right. The command line prints each as one line."""


class DualproxyError(Exception):
    """The base of the errors that a user can put right. Its message names the cause."""


class InputError(DualproxyError, ValueError):
    """A file, a setting or an array is wrong or ambiguous."""


class SolverError(DualproxyError, RuntimeError):
    """A solver cannot run here, or its answer does not fit the problem."""


class InputWarning(UserWarning):
    """Input that can be used, but may not be what was meant."""


class OddNameWarning(InputWarning):
    """An output's name does not end as its format's do. The command line refuses that."""
