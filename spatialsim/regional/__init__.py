"""The operating model for fish that move: ages in regions."""
