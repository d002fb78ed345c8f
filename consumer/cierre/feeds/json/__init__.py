"""Other people's JSON records, as input messages, by a map that names their fields."""
