"""A model shown to a person: as figures, as sentences, and as one HTML file with both."""
