"""Two surf clams on an invented coast."""
