"""What shines into the spectrograph: finding each source's lines in an order, and saying which they are."""
