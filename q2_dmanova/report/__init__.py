"""A `Record` in; a page, figures, tables and sentences out. Nothing here tests anything."""
