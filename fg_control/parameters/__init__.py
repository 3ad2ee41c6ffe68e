"""Parameters: declared once, as dataclass fields, and validated wherever they come from."""
