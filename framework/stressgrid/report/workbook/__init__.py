"""The report as a workbook: the same chapter and tables, as real numbers with formats and units."""
