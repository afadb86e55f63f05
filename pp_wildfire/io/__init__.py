"""Files: text, tables and GIS layers, read and written whole or not at all."""
