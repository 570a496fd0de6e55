"""The seabed's fitted history, as an assessment."""
