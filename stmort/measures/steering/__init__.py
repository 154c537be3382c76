"""What is done to draws after a fit: single ages, scenarios, alignment, populations and numbers of deaths."""
