"""The command as a process of its own."""

import contextlib
import gc
import os
import sys


def run() -> None:
    # JAX, pandas and SciPy make very many objects that live to the end. Sweeping those again and again, and
    # once more on the way out, would be a waste in a short run.
    gc.freeze()
    gc.set_threshold(100_000)
    from stmort.cli import main
    from stmort.engine.compilation import is_compiling

    try:
        main(prog_name="stmort")
    except SystemExit as end:
        # After an interrupt or an error, Python would wait for a compiler that cannot be stopped.
        if is_compiling() and isinstance(end.code, int):
            with contextlib.suppress(OSError):
                sys.stdout.flush()
                sys.stderr.flush()
            os._exit(end.code)
        raise
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
