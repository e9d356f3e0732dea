"""Users' files in, one checked table out: layout, headers, units and times."""
