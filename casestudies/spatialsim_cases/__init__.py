"""The case studies. Each folder holds a scenario, a README and any analysis of its own."""
