"""The curve fitting that mortality laws and relational models share."""
