"""What each kind of record does, apart from those of clearing and listing, which their own folders take."""
