"""A site's files: gain maps, rasters, buildings' footprints and antenna patterns."""
