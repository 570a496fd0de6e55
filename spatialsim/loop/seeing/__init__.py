"""What assessments and rules are shown of each area: its data, and its share of an estimate."""
