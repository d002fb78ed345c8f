"""Files of input messages: reading, replaying, the export format and the sample."""
