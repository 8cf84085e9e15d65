"""Spreadsheets as people save them: the one reader of metadata, feature tables and taxonomies."""
