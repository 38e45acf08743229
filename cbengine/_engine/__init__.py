"""The mathematics: scores, screening, ranks and the search for sets."""
