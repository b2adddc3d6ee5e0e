"""Where a home's charge, load and solar come from."""
