"""Read one sheet of a workbook as a grid of text."""
