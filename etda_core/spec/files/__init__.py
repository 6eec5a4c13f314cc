"""Files as types: what was understood of an upload, and the formats of a download."""
