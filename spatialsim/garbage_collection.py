"""Python's garbage collector, in processes that are wholly ours."""

import gc


def collect_seldom() -> None:
    """Importing, tracing and drawing make millions of objects that last, and looking them over
    again and again takes a tenth of a short command's time."""
    gc.set_threshold(50_000, 10, 20)
