"""Any program as an assessment or a rule."""
