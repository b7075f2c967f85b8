"""How each table is made and written."""
