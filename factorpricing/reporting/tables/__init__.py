"""The table that papers print, and a writer for each format."""
