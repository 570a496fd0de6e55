"""The closed loop: one replicate, and many of them run in parallel and stored."""
