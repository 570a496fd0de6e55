"""Reading tables: their text, columns, units and codes for missing values."""
