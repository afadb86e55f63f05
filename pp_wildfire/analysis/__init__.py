"""What a result means: its tables, reasons and simulation."""
