"""The state-space model by age and region."""
