"""Checks on the data and on the answer. Each gives sentences that name what may make a result wrong."""
