"""Gene lists that the user gives: reading them in any form, and matching them to the data."""
