"""The one door through which data and options enter."""
