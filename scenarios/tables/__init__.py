"""The one reader of tables: delimited text and .xlsx, as people, loggers and autopilots really save them."""
