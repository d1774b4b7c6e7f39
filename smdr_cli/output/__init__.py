"""Names, tables, sentences and all-or-nothing writing. Nothing here knows how a result is found."""
