"""A procedure checked against its operating model, before anything runs."""
