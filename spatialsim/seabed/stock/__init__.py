"""The species: their rates, the fields, larvae, the state, and its equilibrium."""
