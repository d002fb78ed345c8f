"""The built-in classes, and the user's configuration file."""
