"""`cierre import`: the files that people really have, as recordings."""
