"""The command as a process of its own."""

import contextlib
import gc
import os
import sys

from stmort._core.signals import ABORTED, Stops
from stmort.errors import is_out_of_memory

OUT_OF_MEMORY = (
    "Error: There is not enough memory. Ask for fewer draws, years or locations, or raise any limit that "
    "ulimit or a batch job has set.\n"
)


def run() -> None:
    # JAX, pandas and SciPy make very many objects that live to the end. Sweeping those again and again, and
    # once more on the way out, would be a waste in a short run.
    gc.freeze()
    gc.set_threshold(100_000)
    stops = Stops()
    try:
        from stmort.cli import main
        from stmort.engine.memory import tune_allocator

        tune_allocator()
        main(prog_name="stmort")
    except SystemExit as end:
        _exit(end.code if stops.received is None else stops.status)
    except BaseException as error:  # in an import, an interrupt can turn into any error
        if stops.received is None and not is_out_of_memory(error):
            raise
        with contextlib.suppress(OSError):  # the terminal may have gone
            sys.stderr.write(OUT_OF_MEMORY if stops.received is None else ABORTED)
        _exit(stops.status)
    finally:
        gc.freeze()


def _exit(status: int | str | None) -> None:
    # After an interrupt or an error, Python would wait for a compiler that cannot be stopped.
    compilation = sys.modules.get("stmort.engine.compilation")
    if compilation and compilation.is_compiling() and isinstance(status, int):
        with contextlib.suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(status)
    sys.exit(status)


if __name__ == "__main__":
    run()
