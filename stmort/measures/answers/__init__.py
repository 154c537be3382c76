"""What an analyst asks of a measure: where it stands, how it has changed, and how wide the gaps are."""
