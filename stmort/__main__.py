"""The command as a process of its own."""

import gc


def run() -> None:
    # JAX, pandas and SciPy make very many objects that live to the end. Sweeping those again and again, and
    # once more on the way out, would be a waste in a short run.
    gc.freeze()
    gc.set_threshold(100_000)
    from stmort.cli import main

    try:
        main(prog_name="stmort")
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
