"""The report: what it says is gathered here, and `templates` lays it out."""
