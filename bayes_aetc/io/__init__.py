"""Users' files: tables and study files."""
