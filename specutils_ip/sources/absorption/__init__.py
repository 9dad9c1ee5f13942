"""A known absorption spectrum in the light of a star or a lamp: a gas cell, tellurics or an atlas."""
