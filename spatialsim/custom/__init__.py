"""A user's own operating model, dressed as one that the loop can run."""
