"""The keys of management procedures, and of the way in which they are judged."""
