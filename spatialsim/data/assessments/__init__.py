"""Reading an assessment's data: tidy tables, ASAP3 files and Lowestoft files."""
