"""Tables, charts, pages and workbooks, from a store and nothing else."""
