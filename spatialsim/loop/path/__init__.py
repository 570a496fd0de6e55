"""The path from a rule's advice to the quotas that the fleets try to take."""
