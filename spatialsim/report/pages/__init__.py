"""The HTML pages, and the files that go with each."""
