"""One stock through the managed years: its data, its assessments and its rules' advice."""
