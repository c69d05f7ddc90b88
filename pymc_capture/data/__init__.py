"""From files to checked tables and design matrices."""
