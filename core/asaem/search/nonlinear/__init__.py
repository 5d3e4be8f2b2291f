"""Terms that the search makes from the candidates. To all else they are features, and candidates with a charge."""
