"""Groups and causes of death, as parts that count each death once."""
