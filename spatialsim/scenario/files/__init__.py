"""Finding, reading and sending the files and the code that a scenario names."""
