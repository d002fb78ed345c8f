"""Other people's formats, as input messages."""
