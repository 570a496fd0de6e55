"""The seabed's dynamics, fitted to a history of survey tows and landings."""
