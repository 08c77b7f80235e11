"""GIS layers: a table of attributes, and a shape for each row that gives its position."""
