"""What a report says of one cell, section by section. The page, the workbook and the figures all show these."""
