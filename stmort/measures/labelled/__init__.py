"""Draws that know their labels: of death rates, and of whatever is measured from them."""
