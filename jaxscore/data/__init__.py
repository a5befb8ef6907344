"""Users' tables, files and angles, to arrays and back."""
