"""The kinds of data to which a history is fitted, with one class for each."""
