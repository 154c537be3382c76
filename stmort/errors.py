"""The errors that a user can cause. The command prints their messages without a traceback."""


class StmortError(ValueError):
    """Something that the user can put right. The message names the cause."""


class DataError(StmortError):
    """A file, table or panel that cannot be used as it is."""


class ModelError(StmortError):
    """A model or option that does not suit the data or the machine."""


class ConvergenceError(StmortError):
    """A result was asked of a fit that did not converge."""
