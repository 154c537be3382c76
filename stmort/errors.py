"""The errors that a user can cause. The command prints their messages without a traceback."""


class StmortError(ValueError):
    """Something that the user can put right. The message names the cause."""


class DataError(StmortError):
    """A file, table or panel that cannot be used as it is."""


class ModelError(StmortError):
    """A model or option that does not suit the data or the machine."""


class ConvergenceError(StmortError):
    """A result was asked of a fit that did not converge."""


# How JAX, C++, the system's loader and its threads say that memory has run out.
_EXHAUSTED = (
    "RESOURCE_EXHAUSTED",
    "Out of memory",
    "bad_alloc",
    "Cannot allocate memory",
    "failed to map segment",
    "can't start new thread",
)


def is_out_of_memory(error: BaseException) -> bool:
    """Whether this error comes of too little memory."""
    return isinstance(error, MemoryError) or any(words in str(error) for words in _EXHAUSTED)
